# Changes to the git directory. Other scripts source this one.

source ./find_git_dir.sh
# shellcheck disable=SC2164 # Bash runs this with -e.
cd "$git_dir"
