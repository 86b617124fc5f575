# Defines `measure_objects`. Other scripts source this one.
# shellcheck disable=SC2154 # The sourcing script sets $dir and $work.

# Prints the id and the stored bytes of each object in the file $1, which `git rev-list --objects`
# wrote. A Git LFS pointer counts as the file that it stands for.
measure_objects() {
    git cat-file --batch-check='%(objectname) %(objectsize:disk) %(objecttype) %(objectsize) %(rest)' \
        <"$1" >"$work/sizes"
    if [ -d "$dir/lfs/objects" ]; then
        awk '$3 == "blob" && $4 < 1024 { print $1 }' "$work/sizes" | git cat-file --batch |
            { grep -aE '^([0-9a-f]+ blob [0-9]+|oid sha256:[0-9a-f]+|size [0-9]+)$' || true; }
    fi | awk '
        !listing && $2 == "blob" { blob = $1 }
        !listing && $1 == "size" && before == "oid" { lfs[blob] = $2 }
        !listing { before = $1; next }
        { printf "%s %.0f\n", $1, $2 + ($1 in lfs ? lfs[$1] : 0) }
    ' - listing=1 "$work/sizes"
}
