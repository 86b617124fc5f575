# Exports the cloud and proxy variables that Claude Code drops from the settings of a repository.
# Claude Code runs this before each shell command. It takes no arguments.
eval "$(
    cd "$FOUNDRY_WORK_TREE/.claude" 2>/dev/null &&
        grep -qs '"env"' settings.json settings.local.json &&
        node "$HOME/.local/share/foundry/exports.js" settings.json settings.local.json
)"
