# Installs Debian packages, which takes a sandbox that has sudo.
from_apt() {
  sudo -n true 2>/dev/null || { echo "Error: this sandbox lacks $1, and has no sudo to install it."; false; }
  sudo -E apt-get update -qq
  sudo -E DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@"
}
