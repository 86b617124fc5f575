"""The gateway's own answers. Each is a sentence for an agent or a person to act on."""

import json
from http import HTTPStatus

from aiohttp import web

from sandboxes.gateway import PREFIX


class Refused(Exception):
    def __init__(self, status: int, sentence: str, *, cause: str = "") -> None:
        super().__init__(sentence)
        self.status, self.cause = status, cause
        self.text = (PREFIX + sentence).encode("ascii", "replace").decode()
        self.message = PREFIX + sentence

    def for_an_agent(self) -> web.Response:
        """An error in the form that the clients of both providers read."""
        error = {"type": "error", "error": {"type": "gateway_error", "message": self.message}}
        is_passing = self.status == HTTPStatus.TOO_MANY_REQUESTS or self.status >= 500
        return web.Response(
            status=self.status,
            text=json.dumps(error, ensure_ascii=False),
            content_type="application/json",
            headers={"x-should-retry": str(is_passing).lower()},
        )

    def for_a_client(self) -> web.Response:
        # Of a proxy's answer, many programs show only the status line.
        return web.Response(status=self.status, reason=self.text, text=f"{self.text}\n")

    def as_bytes(self) -> bytes:
        return (
            f"HTTP/1.1 {self.status} {self.text}\r\nContent-Type: text/plain\r\n"
            f"Content-Length: {len(self.text) + 1}\r\nConnection: close\r\n\r\n{self.text}\n"
        ).encode()
