# Moves a cached clone to a new task's branch. The setup script's changes to tracked files are
# carried over, because a new run would make them again.
#
# Arguments: the base branch, its commit, the task's branch, and its commit.

base=$1 base_commit=$2 branch=$3 commit=$4
git update-index -q --refresh || true
git checkout --quiet --detach "$commit" --
git for-each-ref --format='delete %(refname)' refs/heads | git update-ref --stdin
git update-ref "refs/heads/$base" "$base_commit"
git update-ref "refs/heads/$branch" "$commit"
git update-ref refs/foundry/base "$base_commit"
git symbolic-ref HEAD "refs/heads/$branch"
git config foundry.base "$base"
rm -rf .git/logs
