# Installs a package with pip. Arguments: its name, and the seconds to wait for an answer.
exec 2>&1
cd "$(mktemp -d)" || exit
python=python3
if ! python3 -c 'import pip'; then
    python3 -m venv venv || exit 127
    python=venv/bin/python
fi
# Only the most verbose log says why an index could not be read.
"$python" -m pip install -vv --target packages --only-binary :all: --no-deps --no-input \
    --no-cache-dir --disable-pip-version-check --retries 0 --timeout "$2" "$1"
