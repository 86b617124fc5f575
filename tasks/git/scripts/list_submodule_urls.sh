# Prints the config key and URL of each submodule. `init` resolves relative URLs. Nested submodules
# are listed only once their parent is cloned. No arguments.

list='git submodule --quiet init; git config --get-regexp "^submodule\..*\.url$" || true'
eval "$list" || true
git submodule --quiet foreach --recursive "$list" || true
