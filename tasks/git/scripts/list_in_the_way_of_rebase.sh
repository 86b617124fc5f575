# Prints the ignored files that a rebase onto $1 of the commits after $2 (empty for all) would
# overwrite.

{
    git diff-tree -r -z --name-only HEAD "$1" --
    git rev-list HEAD ${2:+"^$2"} -- | git diff-tree --stdin --root --no-commit-id -r -z --name-only
} | while IFS= read -rd '' path; do
    [[ ! -e ./$path && ! -L ./$path ]] || printf './%s\0' "$path"
done | { git check-ignore -z --stdin || [ $? = 1 ]; } | while IFS= read -rd '' path; do
    printf '%s\0' "${path#./}"
done
