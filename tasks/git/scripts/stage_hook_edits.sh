# Stages a hook's edits to tracked files, and prints the tree of the index. Files that the hook
# created without staging them, such as a tool's cache, stay out. No arguments.

git add --update --sparse
git write-tree
