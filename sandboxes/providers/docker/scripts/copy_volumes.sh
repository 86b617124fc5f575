# shellcheck shell=sh
# Copies volumes from /kept into the container's own files. The arguments name the folders.
set -e
PATH=/usr/bin:/bin
find /tmp -mindepth 1 -delete || true
for folder; do
    chmod -R u+rwX "/sandbox/$folder"
    find "/sandbox/$folder" -mindepth 1 -delete
    cp -a "/kept/$folder/." "/sandbox/$folder"
done
