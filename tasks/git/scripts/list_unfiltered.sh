# Reads a revision range on standard input. Prints each file that those commits write under a filter
# that did not run.
#
# Git skips a filter that is not configured, and also a failing filter that is not required. A blob
# that predates its filter is recognized because the smudge filter leaves it unchanged while the
# clean filter changes it.

range=$(cat)
commits() { git --literal-pathspecs rev-list --ignore-missing --stdin "$@" <<<"$range"; }
is_unfiltered() {
    git config "filter.$name.clean" || git config "filter.$name.process" || return 0
    [[ $name != lfs ]] || return 1
    for commit in $(commits --full-history -- "$path"); do
        blob=$(git rev-parse --quiet --verify "$commit:$path") || continue
        [[ $(git cat-file --filters "$commit:$path" | git hash-object --stdin) == "$blob" ]] ||
            continue
        [[ $(git cat-file blob "$blob" |
            git -c "filter.$name.required=true" hash-object --stdin --path="$path") == "$blob" ]] ||
            return 0
    done
    false
}
commits | git diff-tree --stdin --root --no-commit-id -r -c -z --name-only --diff-filter=d |
    sort -zu | git check-attr -z --stdin filter |
while IFS= read -rd '' path && read -rd '' _ && read -rd '' name; do
    case $name in unspecified | unset | set) continue ;; esac
    if is_unfiltered &>/dev/null </dev/null; then printf '%s\0' "$path ($name)"; fi
done
