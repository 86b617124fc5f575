# Replaces the folder $1/unpushed with the archive $1/unpushed.tar.
# shellcheck disable=SC2164 # Bash runs this with -e.

cd "$1"
tar -cf unpushed.tar unpushed
rm -rf unpushed
