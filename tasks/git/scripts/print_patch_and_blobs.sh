# Does what print_patches.sh does for one pair of blobs. Then it prints at most $3 bytes of the old
# blob, the boundary, and at most $4 bytes of the new blob. The blobs are $5 and $6.

source ./print_patches.sh
git cat-file blob "$5" | head -c "$3" || was_cut_off
printf %s "$1"
git cat-file blob "$6" | head -c "$4" || was_cut_off
