"""One request or WebSocket on a preview's origin, as ASGI gives it.

Django's request and middleware stay out of this, so that no setting, session or cookie of Foundry's
own pages applies there.
"""

from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any

from django.http import QueryDict, parse_cookie

from foundry.core.cookies import prefixed_in
from tasks.previews.addresses import Preview
from tasks.previews.headers import COOKIE, FRAMED_COOKIE

Message = dict[str, Any]
Receive = Callable[[], Coroutine[Any, Any, Message]]
Send = Callable[[Message], Awaitable[None]]


class Exchange:
    def __init__(self, preview: Preview, scope: Message, receive: Receive, send: Send) -> None:
        self.preview, self.scope, self.receive, self.send = preview, scope, receive, send
        self.header_list = [
            (name.decode("latin-1"), value.decode(errors="replace"))
            for name, value in scope["headers"]
        ]
        self.headers = dict(self.header_list)
        self.method: str = scope.get("method", "GET")
        self.path: str = scope["path"]
        query = scope["query_string"].decode("latin-1")
        self.target: str = scope["raw_path"].decode("latin-1") + (f"?{query}" if query else "")
        cookies = "; ".join(value for name, value in self.header_list if name == "cookie")
        sent = prefixed_in(cookies) if preview.is_secure else parse_cookie(cookies)
        for_windows = sent.get(COOKIE, "")
        self.cookie = for_windows or sent.get(FRAMED_COOKIE, "")
        # Whether it is in a frame on another site, where the browser withholds ordinary cookies.
        self.is_framed = not for_windows
        self.is_accepted = self.has_ended = False

    @property
    def query(self) -> QueryDict:
        return QueryDict(self.scope["query_string"])

    @property
    def is_navigation(self) -> bool:
        """Whether a page is being loaded, as far as the browser says."""
        return self.method == "GET" and self.headers.get("sec-fetch-mode", "navigate") == "navigate"

    @property
    def is_by_a_person(self) -> bool:
        """Whether a person and not a script loads it. Browsers tell on HTTPS and localhost."""
        says = "sec-fetch-mode" in self.headers
        return self.is_navigation and (not says or "sec-fetch-user" in self.headers)

    async def read_body(self) -> bytes | None:
        """None if the browser has left. The web server has the body whole, and limits its size."""
        pieces = []
        while (message := await self.receive())["type"] == "http.request":
            pieces.append(message.get("body", b""))
            if not message.get("more_body"):
                return b"".join(pieces)
        return None

    async def start(self, status: int, headers: Iterable[tuple[str, str]]) -> None:
        encoded = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in headers]
        await self.send({"type": "http.response.start", "status": status, "headers": encoded})

    async def write(self, piece: bytes, *, is_last: bool) -> None:
        if not self.has_ended:
            self.has_ended = is_last
            await self.send({"type": "http.response.body", "body": piece, "more_body": not is_last})

    async def abort(self) -> None:
        """Hang up, so that the browser sees that the answer is incomplete, or the socket lost."""
        self.has_ended = True
        await self.send({"type": "connection.abort"})
