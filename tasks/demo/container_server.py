"""Runs the demo's scripted model inside a sandbox that cannot reach the server's loopback."""

import json
from pathlib import Path

from sandboxes import scripted_model
from sandboxes.shell import SandboxError, Shell
from sandboxes.wrapped import brief

PORT = 24680
SERVE = """
import errno, json, os, pathlib, sys

request = json.load(sys.stdin)
package = pathlib.Path("sandboxes/scripted_model")
package.mkdir(parents=True, exist_ok=True)
for name, source in request.pop("files").items():
    (package / name).write_text(source, "utf-8")
from sandboxes.scripted_model import make_server

try:
    server = make_server(**request)
except OSError as error:
    sys.exit(error.errno != errno.EADDRINUSE and str(error))
if not os.fork():
    os.setsid()
    null = os.open(os.devnull, os.O_RDWR)
    for stream in range(3):
        os.dup2(null, stream)
    server.serve_forever()
"""


def serve_within(shell: Shell, scripts: dict[str, str], fallback: str) -> None:
    """Start the scripted model in the sandbox, unless it already runs there."""
    sources = Path(scripted_model.__file__).parent.glob("*.py")
    files = {path.name: path.read_text("utf-8") for path in sources}
    request = {"files": files, "port": PORT, "scripts": scripts, "fallback": fallback}
    started = shell.run(
        ["python3", "-c", SERVE], cwd=shell.scratch, stdin=json.dumps(request).encode()
    )
    if started.code:
        raise SandboxError(f"The demo’s model did not start: {brief(started.stderr[-300:])}")
