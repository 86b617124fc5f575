# Runs the hook $1 as git would, and passes it the other arguments. A fresh clone has no hooks
# installed, so husky, .githooks and pre-commit are tried next. Exits with 199 (`NO_HOOK` in Python)
# if there is no such hook.

exec 2>&1 </dev/null
name=$1
shift
export GIT_EDITOR=: GIT_INDEX_FILE=.git/index
installed=$(git rev-parse --git-path hooks)/$name
[[ $installed == /* ]] || installed=./$installed
if [[ -f $installed && -x $installed ]]; then exec "$installed" "$@"; fi
if [[ -f .husky/$name ]]; then PATH=node_modules/.bin:$PATH exec sh -e ".husky/$name" "$@"; fi
if [[ -f .githooks/$name && -x .githooks/$name ]]; then exec ".githooks/$name" "$@"; fi

config=.pre-commit-config.yaml
[[ -f $config ]] || exit 199
[[ $name == pre-commit ]] || grep -qE "(^|[^-])$name" $config || exit 199
if ! tool=$(PATH=$PATH:.venv/bin:venv/bin:$HOME/.local/bin command -v pre-commit); then
    echo "The repository has a $config, but pre-commit is not installed in the sandbox."
    echo "Install it in the repository's setup script."
    exit 127
fi
[[ $name != pre-commit ]] || exec "$tool" run
exec "$tool" run --hook-stage "$name" --commit-msg-filename "$1"
