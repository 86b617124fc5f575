# Prints the Git LFS files that are checked out only as pointers. No arguments.

[ ! -d .git/lfs ] || git lfs ls-files 2>/dev/null | awk '$2 == "-"' || true
