# shellcheck shell=sh
# Runs in the sandbox before its daemon, so that a link in the home leads nowhere on the host.
# pnpm up to 10 takes its store from a file, or from a variable that npm warns of.
if [ ! -e "$HOME/.config/pnpm/rc" ]; then
    mkdir -p "$HOME/.config/pnpm" "$HOME/.local/bin" &&
        echo 'store-dir=~/.local/share/pnpm/store' >"$HOME/.config/pnpm/rc"
fi 2>/dev/null
