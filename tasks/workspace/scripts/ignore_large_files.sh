# Has git ignore each untracked file of over $1 KiB, and prints the patterns that it added.
# No other process runs, so git's half-written objects are left over, and are removed.
git_dir=$(git rev-parse --absolute-git-dir) || exit
find "$git_dir/objects" -type f \( -name 'tmp_obj_*' -o -name 'tmp_pack_*' \) -delete

# A pattern cannot hold a line break. The ./ keeps find from reading a name as an option.
# shellcheck disable=SC2016 # The inner shell expands these.
patterns=$(
    git ls-files -z --others --exclude-standard | xargs -0 -r printf './%s\0' |
        xargs -0 -r sh -c 'find "$@" -prune -type f -size "+$0k" ! -path "*
*"' "$1" | sed -e 's/^\.//' -e 's/[][\\*? ]/\\&/g'
)
[ -n "$patterns" ] || exit 0
mkdir -p "$git_dir/info"
printf '\n# Too large for a checkpoint when the disk ran short.\n%s\n' "$patterns" \
    >>"$git_dir/info/exclude" && echo "$patterns"
