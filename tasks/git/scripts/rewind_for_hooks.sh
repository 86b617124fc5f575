# Moves the branch back to the commit $1 (empty for none) and leaves the index alone. Hooks check
# what is staged, so this makes them see the agent's commits too. The two refs let
# return_from_hooks.sh undo the move, even after a crash.

git update-ref refs/foundry/hooks/head HEAD
if [ "$1" ]; then
    git update-ref refs/foundry/hooks/since "$1"
    git update-ref HEAD "$1"
else
    git update-ref -d HEAD
fi
