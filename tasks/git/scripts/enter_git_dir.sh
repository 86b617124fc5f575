# Changes to the git directory. Other scripts source this one.
#
# This takes two commands because a failure inside an argument does not stop a script, and `cd ""`
# would stay in the work tree.

git_dir=$(git rev-parse --absolute-git-dir)
# shellcheck disable=SC2164 # Bash runs this with -e.
cd "$git_dir"
