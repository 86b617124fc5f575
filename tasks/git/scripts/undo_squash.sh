# After an aborted rebase, restores the commits that Foundry squashed for that rebase, provided that
# their files equal those of HEAD. No arguments.

if before=$(git rev-parse --quiet --verify refs/foundry/unjoined); then
    if git diff-tree --quiet "$before" HEAD --; then git update-ref HEAD "$before"; fi
    git update-ref -d refs/foundry/unjoined
fi
