# Commits what is staged, if anything is, with the message on standard input. No arguments.

git diff --cached --quiet --ignore-submodules=none &>/dev/null ||
    git commit --quiet --cleanup=whitespace --file=-
