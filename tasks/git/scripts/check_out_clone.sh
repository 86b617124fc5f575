# In a new clone, checks out the task's branch $2. The branch starts from the base branch $1 unless
# the remote has it. Prints the remote's commits for both, separated by a comma; either may be
# empty.

base=$1 branch=$2
remote_commit() {
    git rev-parse --quiet --verify "refs/remotes/origin/$1^{commit}" || [ $? = 1 ]
}
base_commit=$(remote_commit "$base")
taken=$(remote_commit "$branch")
git config foundry.base "$base"
if [ "$base_commit" ]; then
    git update-ref refs/foundry/base "$base_commit"
    git checkout --quiet --force -B "$branch" "${taken:-$base_commit}" -- >&2
else
    git symbolic-ref HEAD "refs/heads/$branch"
fi
printf %s "$base_commit,$taken"
