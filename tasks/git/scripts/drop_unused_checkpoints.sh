# Deletes the checkpoints named $1, except those whose tree is on standard input.

used=$(cat)
git for-each-ref --format='%(objectname) %(refname)' "refs/foundry/checkpoints/$1-*" |
    while read -r tree ref; do
        [[ $used == *"$tree"* ]] || echo "delete $ref"
    done | git update-ref --stdin
