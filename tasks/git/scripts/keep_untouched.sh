# Stops git from reporting untouched files as changed. No arguments.
#
# A file that was committed before its attribute was set, such as one with CRLF under `text`, looks
# changed to git. This script adds a local rule for each such path. Under `text=auto` git converts
# no file that has CRLF in the index, until it is asked to renormalize.

rules=$(git rev-parse --git-path info/attributes) own=foundry-as-committed
find_in_index() { git grep --cached -z "$@" || [ $? = 1 ]; }
rule() {
    while IFS= read -rd '' path; do
        [[ $path != *$'\n'* ]] || continue
        pattern=$(sed 's/[][*?\\]/\\&/g; s/["\\]/\\&/g' <<<"$path")
        printf '"/%s" %s %s\n' "$pattern" "$1" $own >>"$rules.new"
        printf '%s\0' "$path"
    done
}
mkdir -p "${rules%/*}"
{ grep -vs " $own\$" "$rules" || true; } >"$rules.new"
cp "$rules.new" "$rules"
find_in_index -lI $'\r$' -- ':(attr:text)' ':(attr:!text eol=lf)' ':(attr:!text eol=crlf)' |
    rule text=auto >"$rules.paths"
find_in_index -L '^version https://git-lfs' -- ':(attr:filter=lfs)' |
while IFS= read -rd '' path; do
    # An empty file is its own pointer.
    [ "$(git cat-file -s ":0:$path")" = 0 ] || printf '%s\0' "$path"
done | rule -filter >/dev/null

# The checkout converted files with mixed line endings, so those are written again as committed.
while IFS= read -rd '' path; do
    # shellcheck disable=SC2015 # `|| true` is meant to cover every step.
    [[ -f ./$path && ! -L ./$path ]] && ! git cat-file blob ":0:$path" | cmp -s - "./$path" &&
        git cat-file --filters ":0:$path" | cmp -s - "./$path" &&
        git cat-file blob ":0:$path" >"./$path" || true
done <"$rules.paths"
mv -f "$rules.new" "$rules"
# The cached index of scan.sh predates these rules, so it is removed.
rm -f "$rules.paths" "${rules%/info/*}/foundry/index"
