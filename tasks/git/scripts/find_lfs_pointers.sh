# Reads a revision range on standard input. Prints the first two lines of each Git LFS pointer in
# it. Only blobs under $1 bytes are read.

git rev-list --objects --no-object-names --ignore-missing --stdin |
    git cat-file --batch-check='%(objecttype) %(objectsize) %(objectname)' |
    awk -v limit="$1" '$1 == "blob" && $2 < limit { print $3 }' |
    git cat-file --batch |
    { grep -a -A1 '^version https://git-lfs' || [ $? = 1 ]; }
