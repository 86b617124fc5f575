# Replaces the inner repositories with those of the snapshot in the folder $1.

while IFS= read -rd '' path; do rm -rf -- "./$path"; done <"$1/inner"
tar -xf "$1/inner.tar"
