# Prints the files of the commit $1 whose paths match a pattern in $5 and later, up to $2 of them.
# Each is a line "SIZE<tab>PATH", and then its first $3 bytes. Paths that match $4 are left out.
# The first line says whether PostgreSQL is installed, or could be.
commit=$1 most=$2 largest=$3 skipped=$4
shift 4
export GIT_NO_REPLACE_OBJECTS=1
listing=$(git -c core.quotePath=false ls-tree -r -l "$commit") || exit

if command -v initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' ||
    { command -v apt-get && sudo -n true; }; then
    postgresql=postgresql
fi >/dev/null 2>&1
echo "${postgresql-}"

# Only plain files. Git quotes a name that has a control character, which then matches nothing.
tab=$'\t'
for pattern; do
    grep -E "^100[^$tab]*$tab($pattern)\$" <<<"$listing" | grep -Ev "$tab($skipped)"
done | head -n "$most" | while IFS=$tab read -r entry path; do
    read -r _ _ id size <<<"$entry"
    printf '%s\t%s\n' "$size" "$path"
    git cat-file blob "$id" | head -c "$largest"
done
