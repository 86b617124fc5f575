# Replaces a file if it still has the old content, and then prints "replaced". Standard input holds
# the NUL-terminated path, the old content ($1 bytes) and the new content ($2 bytes). The file is
# replaced by a rename, so a crash leaves it whole.

source ./require_plain_file.sh
temp=$(mktemp -d "$(git rev-parse --absolute-git-dir)/edit.XXXXXX")
trap 'rm -rf "$temp"' EXIT
cat >"$temp/both"
[[ $(wc -c <"$temp/both") -eq $(($1 + $2)) ]]
cp -p "./$path" "$temp/file"
[[ -w $temp/file ]] || { chmod u+w "$temp/file"; locked=yes; }
tail -c "$2" "$temp/both" >"$temp/file"
[[ -z ${locked-} ]] || chmod u-w "$temp/file"
id() { git hash-object --no-filters --stdin; }
old=$(if (($1)); then head -c "$1" "$temp/both"; fi | id)
[[ $(id <"./$path") == "$old" ]] || exit 0
mv -f "$temp/file" "./$path"
echo replaced
