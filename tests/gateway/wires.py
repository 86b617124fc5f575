"""Both ends of the gateway's connections, which a test drives step by step."""

import json
import socket
from contextlib import suppress
from dataclasses import dataclass
from http.client import HTTPMessage, parse_headers

PATIENCE = 10
CONNECTED = b"HTTP/1.1 200 Connection established\r\n\r\n"
LAST_CHUNK = b"0\r\n\r\n"


class CutOff(Exception):
    """The connection ended inside a message."""


@dataclass
class Message:
    line: str
    headers: HTTPMessage
    body: bytes = b""

    @property
    def status(self):
        return int(self.line.split()[1])

    @property
    def sentence(self):
        is_json = self.headers.get_content_type() == "application/json"
        return json.loads(self.body)["error"]["message"] if is_json else self.body.decode()


def message(line, headers=(), body=None):
    headers = dict(headers) | ({} if body is None else {"Content-Length": len(body)})
    lines = [line, *(f"{name}: {value}" for name, value in headers.items() if value is not None)]
    return "\r\n".join([*lines, "", ""]).encode("latin-1") + (body or b"")


def request(method, target, headers=(), body=None):
    return message(f"{method} {target} HTTP/1.1", {"Host": "gateway", **dict(headers)}, body)


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


def events(*values, end="\n"):
    texts = (value if isinstance(value, str) else json.dumps(value) for value in values)
    return "".join(f"event: any{end}data: {text}{end}{end}" for text in texts).encode()


class Wire:
    def __init__(self, link):
        link.settimeout(PATIENCE)
        self.link, self.file = link, link.makefile("rb")

    def send(self, *pieces):
        self.link.sendall(b"".join(pieces))
        return self

    def answer(self, status=200, body=b"", headers=()):
        return self.send(message(f"HTTP/1.1 {status} Any", headers, body))

    def begin_stream(self):
        headers = {"Content-Type": "text/event-stream", "Transfer-Encoding": "chunked"}
        return self.send(message("HTTP/1.1 200 OK", headers))

    def flood(self, piece):
        """Send until the other end hangs up, and return how much it took."""
        sent = 0
        with suppress(ConnectionError):
            while sent < 2**28:
                self.link.sendall(piece)
                sent += len(piece)
        return sent

    def exactly(self, size):
        if len(data := self.file.read(size)) < size:
            raise CutOff
        return data

    def head(self):
        if not (line := self.file.readline()):
            raise CutOff
        return Message(line.decode().strip(), parse_headers(self.file))

    def chunk(self):
        if not (line := self.file.readline()):
            raise CutOff
        return self.exactly(int(line, 16) + 2)[:-2]

    def body(self, head):
        if head.headers["Transfer-Encoding"]:
            return b"".join(iter(self.chunk, b""))
        return self.exactly(int(head.headers.get("Content-Length", 0)))

    def read(self):
        found = self.head()
        found.body = self.body(found)
        return found

    def rest(self):
        """Wait for the other end to hang up."""
        with suppress(ConnectionResetError):
            return self.file.read()
        return b""

    def close(self):
        self.file.close()
        self.link.close()


class Origin:
    """A server on loopback: a provider, a web host or a proxy."""

    def __init__(self):
        self.socket = socket.create_server(("127.0.0.1", 0))
        self.socket.settimeout(PATIENCE)
        self.port = self.socket.getsockname()[1]
        self.authority = f"127.0.0.1:{self.port}"
        self.wires = []

    def accept(self, tls=None):
        link, _ = self.socket.accept()
        link.settimeout(PATIENCE)
        self.wires.append(Wire(tls.wrap_socket(link, server_side=True) if tls else link))
        return self.wires[-1]

    def close(self):
        for each in (*self.wires, self.socket):
            each.close()
