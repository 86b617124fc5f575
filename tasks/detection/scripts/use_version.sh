# Puts version $2 of the tool $1 on PATH with mise, unless the command after them reports it.
use_version() {
  local found folders
  found=$("${@:3}" 2>/dev/null | grep -Eo '[0-9]+(\.[0-9]+)+' | head -n 1)
  case $found. in "$2".*) return ;; esac
  if { command -v mise >/dev/null || npm install --global @jdxcode/mise; } &&
    mise -C ~ install "$1@$2" && folders=$(mise -C ~ bin-paths "$1@$2" | tr '\n' :); then
    export PATH=$folders$PATH
  else
    echo "Warning: $1 $2 could not be installed. Going on with ${found:-what is there}."
  fi
}
