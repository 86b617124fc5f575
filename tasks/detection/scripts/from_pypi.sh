# Installs a tool from PyPI into ~/.local.
from_pypi() {
  python3 -m venv ~/.local/opt/"$1"
  ~/.local/opt/"$1"/bin/pip install --quiet "$1"
  mkdir -p ~/.local/bin
  [ ! -e ~/.local/opt/"$1"/bin/"$1" ] || ln -sf ~/.local/opt/"$1"/bin/"$1" ~/.local/bin/
}
