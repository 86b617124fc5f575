# Sets $git_dir to the git directory's absolute path. Other scripts source this one.
# shellcheck disable=SC2034 # $git_dir is the result.

if [[ -f .git/HEAD && ! ${GIT_DIR:-} ]]; then
    git_dir=$PWD/.git
else
    git_dir=$(git rev-parse --absolute-git-dir)
fi
