# Writes a private file for each argument. The argument names both the file and the variable that
# holds its text. The text is not an argument because anyone on the host could read that.

umask 077
for name; do printf %s "${!name}" >"$name"; done
