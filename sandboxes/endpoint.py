"""HTTP to a sandbox's daemon, which is untrusted: every answer is limited in size and in time.

It is built on `http.client`, which follows no redirect, inflates nothing and ignores proxies.
"""

import json
import os
import socket
import sys
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from threading import Event, Thread
from typing import Any
from urllib.parse import urlsplit

from foundry.core.pooling import return_connection
from sandboxes.shell import SandboxError, SandboxLost
from sandboxes.wrapped import brief

RESPONSE_TIMEOUT_SECONDS = 10.0
HEALTH_CHECK_INTERVAL_SECONDS = 5.0
LARGEST_ANSWER = 4 * 1024 * 1024
LONGEST_SOCKET_PATH = 100
HEALTH = "/v1/health"
LOST = "The sandbox does not answer."
MALFORMED_ANSWER = "The sandbox's answer makes no sense."
TOO_LARGE = "The sandbox's answer is too large."


class NotFound(SandboxError):
    """The daemon has no such thing."""


@dataclass(frozen=True)
class Endpoint:
    address: str  # a URL, `unix:PATH`, or `unix:@NAME` for one of Linux's abstract sockets
    token: str = field(repr=False)
    prefix: str = ""  # of every path, for a program that shares the daemon's address

    @property
    def socket_path(self) -> str:
        path = self.address.removeprefix("unix:") if self.address.startswith("unix:") else ""
        return f"\0{path[1:]}" if path.startswith("@") else path

    @property
    def url(self) -> str:
        return ("http://localhost" if self.socket_path else self.address) + self.prefix

    @property
    def headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.token}"}

    def is_healthy(self) -> bool:
        try:
            return self.call("GET", HEALTH, seconds=RESPONSE_TIMEOUT_SECONDS).get("status") == "ok"
        except SandboxError:
            return False

    def call(
        self,
        method: str,
        path: str,
        body: dict[str, Any] | bytes | None = None,
        *,
        seconds: float = 60,
        limit: int = LARGEST_ANSWER,
    ) -> dict[str, Any]:
        status, content = self._exchange(method, path, body, seconds, limit)
        if status == HTTPStatus.UNAUTHORIZED:
            # The daemon has exited, and another sandbox's daemon has taken its port.
            raise SandboxLost(LOST)
        if len(content) > limit:
            raise SandboxError(TOO_LARGE)
        answer = None
        with suppress(ValueError, RecursionError):
            answer = json.loads(content or "{}")
        if status >= HTTPStatus.MULTIPLE_CHOICES:
            detail = answer.get("detail") if isinstance(answer, dict) else None
            refusal = NotFound if status == HTTPStatus.NOT_FOUND else SandboxError
            raise refusal(f"The sandbox refused: {brief(str(detail or f'status {status}'))}")
        if not isinstance(answer, dict):
            raise SandboxError(MALFORMED_ANSWER)
        return answer

    def _exchange(
        self,
        method: str,
        path: str,
        body: dict[str, Any] | bytes | None,
        seconds: float,
        limit: int,
    ) -> tuple[int, bytes]:
        if not self.address:
            raise SandboxLost("The sandbox is not running.")
        return_connection()
        headers = self.headers
        if isinstance(body, dict):
            headers["Content-Type"], body = "application/json", json.dumps(body).encode()
        over, address = Event(), urlsplit(self.url)
        try:
            with closing(HTTPConnection(address.netloc, timeout=RESPONSE_TIMEOUT_SECONDS)) as link:
                if self.socket_path:
                    link.sock = _connect_to(self.socket_path)
                else:
                    link.connect()
                link.sock.settimeout(None)
                watch = (link.sock, over, time.monotonic() + seconds, path == HEALTH)
                Thread(target=self._watch, args=watch, daemon=True).start()
                link.request(method, address.path + path, body, headers)
                with link.getresponse() as response:
                    content = response.read(limit + 1)
                    if response.length and len(content) <= limit:
                        raise SandboxLost(LOST)
                    return response.status, content
        except (OSError, HTTPException) as error:
            raise SandboxLost(LOST) from error
        finally:
            over.set()

    def _watch(self, link: socket.socket, over: Event, deadline: float, is_check: bool) -> None:
        """Close the connection at the deadline, or sooner if the daemon fails a health check."""
        while not over.wait(min(HEALTH_CHECK_INTERVAL_SECONDS, deadline - time.monotonic())):
            if time.monotonic() >= deadline or not (is_check or self.is_healthy()):
                with suppress(OSError):
                    link.shutdown(socket.SHUT_RDWR)
                return


def _connect_to(path: str) -> socket.socket:
    with socket.socket(socket.AF_UNIX) as link, ExitStack() as stack:
        if len(os.fsencode(path)) > LONGEST_SOCKET_PATH and sys.platform == "linux":
            folder, name = path.rsplit("/", 1)
            stack.callback(os.close, opened := os.open(folder, os.O_PATH))
            path = f"/proc/self/fd/{opened}/{name}"
        link.settimeout(RESPONSE_TIMEOUT_SECONDS)
        link.connect(path)
        return socket.socket(fileno=link.detach())
