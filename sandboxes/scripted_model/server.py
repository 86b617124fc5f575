import json
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from sandboxes.scripted_model.dialects import DIALECTS
from sandboxes.scripted_model.history import Json
from sandboxes.scripted_model.script import Reply, count_tokens, reply_to

LARGEST_REQUEST = 64 * 1024 * 1024
ERRORS = {
    400: "invalid_request_error",
    401: "authentication_error",
    404: "not_found_error",
    429: "rate_limit_error",
}


class Server(ThreadingHTTPServer):
    request_queue_size = 512  # the default of 5 stalls concurrent agents

    def __init__(
        self,
        port: int = 0,
        log_path: Path | None = None,
        scripts: Mapping[str, str] | None = None,
        fallback: str = "OK.",
        host: str = "127.0.0.1",
    ) -> None:
        super().__init__((host, port), Handler)
        self.log_path, self.scripts, self.fallback = log_path, scripts or {}, fallback
        self.refused = Counter[str]()

    def reply_to(self, body: Json) -> Reply:
        return reply_to(body, self.scripts, self.fallback, self.refused)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Server

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing to stderr. `log_path` records the requests."""

    def handle(self) -> None:
        with suppress(ConnectionError):  # the agent cancelled its turn or exited
            super().handle()

    def do_GET(self) -> None:
        self.answer(200, {"object": "list", "data": [{"id": "scripted", "object": "model"}]})

    def do_POST(self) -> None:
        try:
            length = int(self.headers.get("Content-Length", 0))
            if not 0 <= length <= LARGEST_REQUEST:
                self.close_connection = True
                raise ValueError(f"a request may hold {LARGEST_REQUEST} bytes")
            self.respond(json.loads(self.rfile.read(length)))
        except (ValueError, TypeError, AttributeError) as error:
            self.refuse(400, f"scripted model: {error}")

    def respond(self, body: Json) -> None:
        endpoint = self.path.partition("?")[0].rpartition("/")[2]
        key = self.headers["X-Api-Key"] or self.headers.get("Authorization", "")
        key = key.removeprefix("Bearer ")
        model = body.get("model", "scripted")
        if self.server.log_path:
            entry = {"path": self.path, "key": key, "body": body}
            with self.server.log_path.open("ab", buffering=0) as log:
                log.write(json.dumps(entry).encode() + b"\n")
        if key.startswith("wrong"):
            return self.refuse(401, f"Incorrect API key provided: {key}")
        if model.startswith("unknown"):
            return self.refuse(404, f"The model {model} does not exist")
        if endpoint == "count_tokens":
            return self.answer(200, {"input_tokens": count_tokens(json.dumps(body))})
        if endpoint not in DIALECTS:
            return self.refuse(404, f"Nothing is served at {self.path}")
        reply = self.server.reply_to(body)
        if reply.status != 200:
            return self.refuse(reply.status, f"scripted failure {reply.status}")
        events = DIALECTS[endpoint](reply, model)
        if body.get("stream"):
            return self.stream(events, last="data: [DONE]\n\n" if endpoint == "completions" else "")
        list(events)
        return self.answer(200, reply.whole)

    def stream(self, events: Iterator[Json], last: str) -> None:
        self.send_response(200)
        self.send_header("Content-Type", "text/event-stream")
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        for event in events:
            name = f"event: {event['type']}\n" if "type" in event else ""
            self.send_chunk(f"{name}data: {json.dumps(event)}\n\n".encode())
        if last:
            self.send_chunk(last.encode())
        self.send_chunk(b"")

    def send_chunk(self, data: bytes) -> None:
        self.wfile.write(b"%x\r\n%s\r\n" % (len(data), data))

    def refuse(self, status: int, message: str) -> None:
        error = {"type": ERRORS.get(status, "api_error"), "message": message}
        self.answer(status, {"type": "error", "error": error})

    def answer(self, status: int, payload: Json) -> None:
        data = json.dumps(payload).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)


def make_server(
    port: int = 0,
    log_path: Path | None = None,
    *,
    scripts: Mapping[str, str] | None = None,
    fallback: str = "OK.",
) -> ThreadingHTTPServer:
    """Bind a server on loopback (port 0 picks a free one); the caller runs `serve_forever`.

    A prompt without directives gets the script of the first phrase in `scripts` that it contains,
    or else `fallback`, which is a script or plain text.
    """
    return Server(port, log_path, scripts, fallback)
