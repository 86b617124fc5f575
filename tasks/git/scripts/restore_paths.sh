# Restores the NUL-terminated paths on standard input from the tree $1. It uses the index of
# write_tree.sh, so git also removes untracked files that $1 lacks.

source ./write_tree.sh

git --literal-pathspecs restore --source="$1" --worktree --pathspec-from-file=- --pathspec-file-nul
