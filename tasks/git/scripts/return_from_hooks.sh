# Undoes rewind_for_hooks.sh, if that has run and HEAD has not moved since. No arguments.

id() { git rev-parse --quiet --verify "$1" || true; }
if [ "$(id refs/foundry/hooks/head)" ]; then
    [ "$(id HEAD)" != "$(id refs/foundry/hooks/since)" ] ||
        git update-ref HEAD refs/foundry/hooks/head
    git update-ref -d refs/foundry/hooks/head
    git update-ref -d refs/foundry/hooks/since
fi
