# Moves the branch and its files to the commit $2. Fails unless HEAD is still at $1 (empty before
# the first commit), because someone may have committed in a terminal. `reset --keep` itself refuses
# to overwrite their uncommitted edits.

[ "$(git rev-parse --quiet --verify HEAD || true)" = "$1" ] ||
    { echo "A commit was made in the sandbox meanwhile. Try again." >&2; exit 1; }
git update-index -q --refresh >/dev/null || true
if [ "$1" ]; then git reset --quiet --keep "$2" --; else git merge --quiet --ff-only "$2"; fi
