#!/bin/sh
# The daemon runs this as the agent's ACP adapter, with no arguments. It starts the launcher.
# shellcheck shell=sh
exec node "$HOME/.local/share/foundry/main.js"
