# Points each submodule at its copy in the server's checkout $1, if there is a copy. This also
# reaches private submodules.

git config -z --file .gitmodules --name-only --get-regexp '^submodule\..*\.url$' |
while IFS= read -rd '' key; do
    name=${key#submodule.}
    copy=$1/.git/modules/${name%.url}
    if [[ $name != *..* && -d $copy ]]; then git config "$key" "$copy"; fi
done || true
