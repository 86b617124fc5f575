# Prints the files that git does not ignore and that were written after the file $1, each before
# a NUL.

git ls-files -z --cached --others --exclude-standard | while IFS= read -r -d '' path; do
    if [[ -f $path && ! -L $path && $path -nt $1 ]]; then printf '%s\0' "$path"; fi
done
