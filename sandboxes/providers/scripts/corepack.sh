# shellcheck shell=sh
# Begins the launcher of corepack, which would put `pnpm` and `yarn` beside itself, where the sandbox
# cannot write.
case $1 in enable | disable)
    action=$1
    shift
    mkdir -p "$HOME/.local/bin"
    set -- "$action" --install-directory "$HOME/.local/bin" "$@"
    ;;
esac
