# Prints the local branches with commits that neither HEAD nor the remote has. No arguments.

git for-each-ref --no-merged=HEAD --format='%(refname:lstrip=2)' refs/heads | while read -r name; do
    [ -z "$(git rev-list -1 "refs/heads/$name" --not HEAD --remotes --)" ] || printf '%s\0' "$name"
done
