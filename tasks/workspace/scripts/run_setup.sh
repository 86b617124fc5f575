# Runs the setup script $1/script, with bash unless it has a #! line.
# Writes its process group to $1/group and its output to $1/output.
echo $$ >"$1/group"
exec >"$1/output" 2>&1
if [ "$(head -c 2 "$1/script")" = '#!' ]; then chmod +x "$1/script" && exec "$1/script"; fi
exec bash --norc -e "$1/script"
