# Does what checkpoint.sh does, with the same argument, while set_author.sh runs in parallel.

(
    source ./set_author.sh
) &
source ./write_tree_only.sh
wait $!
source ./keep_checkpoint.sh
