#!/bin/sh
# The daemon runs this as the agent's ACP adapter, with no arguments. It starts the launcher.
# shellcheck shell=sh disable=SC3046,SC3051 # The sourced file is copied in.
source ./own_node.sh
exec "$node" "$HOME/.local/share/foundry/main.js"
