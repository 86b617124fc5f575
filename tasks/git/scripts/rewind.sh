# Makes the files equal the tree $1. The tree's ignore rules are restored first, so a file that
# either version of the rules ignores is not deleted.

source ./write_tree.sh

git cat-file -e "$1^{tree}"
git restore --source="$1" --worktree --overlay -- ':(glob)**/.gitignore' 2>/dev/null || true
git ls-files -z --cached --ignored --exclude-standard >"$temp/ignored"
git update-index -z --force-remove --stdin <"$temp/ignored"
git read-tree --reset -u "$1"
