# Runs the setup script $1/script, with bash unless it has a #! line.
# Writes its process group to $1/group and its output to $1/output.
#
# To keep exports, $2 is note_exports.sh and $3 is source_setup.sh. The variables from before and
# after the script are then written to $1/before and $1/after.
echo $$ >"$1/group"
exec >"$1/output" 2>&1
interpreter=(bash --norc -e)
if [ "$(head -c 2 "$1/script")" = '#!' ]; then
    chmod +x "$1/script"
    read -r line <"$1/script"
    # Only a shell can be asked for its variables.
    [[ ${2-} && $line =~ ^#!(.*[/[:space:]])?(ba|da)?sh([[:space:]]|$) ]] || exec "$1/script"
    line=${line% -}
    line=${line% --}
    read -ra interpreter <<<"${line:2}"
fi
[[ ${2-} ]] || exec "${interpreter[@]}" "$1/script"

printf %s "$2" >"$1/note"
"$BASH" -p "$1/note" $$ before
FOUNDRY_BASH=$BASH FOUNDRY_NOTE=$1/note exec "${interpreter[@]}" -c "$3" "$1/script"
