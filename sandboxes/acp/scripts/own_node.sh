# Sets $node to the sandbox's own Node.js. The home folder comes first on PATH, and a project may
# have installed an older one there.
# shellcheck shell=sh disable=SC2034
node=$(
    while [ "${PATH#"$HOME"/*:}" != "$PATH" ]; do PATH=${PATH#*:}; done
    command -v node
)
