# Applies only the changed files of the snapshot in the folder $1. This is the fallback when the
# remote has lost commits that the snapshot depends on.

while read -rd '' _ mode _ blob status && IFS= read -rd '' path; do
    if [ "$status" = D ]; then
        rm -f -- "./$path" || true
    elif [ "$mode" != 160000 ] && git cat-file -e "$blob"; then
        git update-index --add --replace --cacheinfo "$mode" "$blob" "$path"
        git checkout-index --force -- "$path"
    fi
done <"$1/changes"
