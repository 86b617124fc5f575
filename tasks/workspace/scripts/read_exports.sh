# Prints the variables from before and after the setup script in the folder $1, with an empty record
# between them. FOUNDRY_VENV is added if the work tree has a virtual environment.
[[ -f $1/before && -f $1/after ]] || exit 0
cat "$1/before"
printf '\0'
cat "$1/after"
for name in .venv venv; do
    if [[ -f $name/pyvenv.cfg && -x $name/bin/python ]]; then
        printf 'FOUNDRY_VENV=%s\0' "$PWD/$name"
        break
    fi
done
