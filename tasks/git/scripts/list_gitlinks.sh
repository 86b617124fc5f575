# Prints the index entries of the submodules. No arguments.

git ls-files -z --stage | { grep -az ^160000 || [ $? = 1 ]; }
