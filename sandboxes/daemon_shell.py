"""Runs commands through a sandbox-agent daemon."""

from urllib.parse import urlencode

from sandboxes import tools
from sandboxes.endpoint import LARGEST_ANSWER, Endpoint
from sandboxes.wrapped import GRACE_SECONDS, LARGEST_OUTPUT, LONGEST_COMMAND, Layout, WrappedShell

SCROLLBACK = 4 * 1024 * 1024


class DaemonShell(WrappedShell):
    def __init__(self, endpoint: Endpoint, layout: Layout) -> None:
        super().__init__(layout)
        self.endpoint = endpoint
        self.address = endpoint.address
        self.token = endpoint.token
        self.home = layout.home

    def tool(self, name: str) -> str:
        """The folder that holds a tool's `node_modules`, as seen inside."""
        return f"{self.layout.tools}/{tools.folder(name).name}"

    def has(self, path: str) -> bool:
        """Whether the path exists. This skips the wrapper, which would add to its cost."""
        listing, _ = self.execute(["ls", "-d", path], {}, seconds=15, limit=LARGEST_ANSWER)
        return bool(listing)

    def execute(
        self, argv: list[str], env: dict[str, str], *, seconds: int, limit: int
    ) -> tuple[str, str]:
        request = {"command": argv[0], "args": argv[1:], "env": env, "cwd": "/"}
        bounds = {"timeoutMs": seconds * 1000, "maxOutputBytes": limit}
        answer = self.endpoint.call(
            "POST", "/v1/processes/run", request | bounds, seconds=seconds, limit=limit
        )
        return str(answer.get("stdout", "")), str(answer.get("stderr", ""))

    def put(self, path: str, content: bytes) -> None:
        self.endpoint.call("PUT", f"/v1/fs/file?{urlencode({'path': path})}", content)


def set_limits(endpoint: Endpoint) -> None:
    """Raise the daemon's limits from its defaults of five minutes and 1 MiB of output."""
    limits = {
        "maxRunTimeoutMs": (LONGEST_COMMAND + GRACE_SECONDS) * 1000,
        "maxOutputBytes": 4 * LARGEST_OUTPUT,
        "maxLogBytesPerProcess": SCROLLBACK,
    }
    path = "/v1/processes/config"
    endpoint.call("POST", path, endpoint.call("GET", path) | limits)
