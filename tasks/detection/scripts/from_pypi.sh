# Installs the tool $1 from PyPI into ~/.local, with the extras $2.
from_pypi() {
  python3 -m venv ~/.local/opt/"$1"
  ~/.local/opt/"$1"/bin/pip install --quiet "$1${2-}"
  mkdir -p ~/.local/bin
  [ ! -e ~/.local/opt/"$1"/bin/"$1" ] || ln -sf ~/.local/opt/"$1"/bin/"$1" ~/.local/bin/
}
