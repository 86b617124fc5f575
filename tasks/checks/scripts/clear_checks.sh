# Ends every check that has a folder in $1, and removes $1, since the output may hold a secret.

source ./processes.sh

for folder in "$1"/*; do
    if [[ -d $folder && ! -e $folder/result ]]; then end_processes "$folder"; fi
done
rm -rf "$1"
