# Packs the folder $1 into $1.tgz, removes the folder and prints the size in bytes.
# The other arguments are glob patterns, relative to the home, of more files to include.
folder=$1; shift
# shellcheck disable=SC2164 # The script runs with -e.
cd "$HOME"
shopt -s nullglob
# tar exits with 1 if a file changes while it is read, which a running agent can cause.
for pattern; do for path in $pattern; do [ ! -e "$path" ] || printf './%s\0' "$path"; done; done |
    { tar -cf "$folder/home.tar" --null -T - || [ $? = 1 ]; }
tar -C "$folder" -cf - . | gzip -1 >"$folder.tgz"
rm -rf "$folder"
wc -c <"$folder.tgz"
