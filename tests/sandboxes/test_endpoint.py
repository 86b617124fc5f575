"""Whatever answers at a sandbox's address is not trusted."""

import asyncio
import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from sandboxes.acp.client import Client
from sandboxes.daemon import shell_of
from sandboxes.endpoint import Endpoint
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError, SandboxLost
from sandboxes.terminal import attach_terminal

OK = b"HTTP/1.0 200 OK\r\n\r\n"


class Impostor(BaseHTTPRequestHandler):
    def do_GET(self):
        self.rfile.read(int(self.headers["Content-Length"] or 0))
        self.server.paths.append(self.path)
        with suppress(OSError):
            self.wfile.write(self.server.answers.pop(0))
            while self.server.endlessly:
                self.wfile.write(self.server.endlessly)

    do_POST = do_GET


@pytest.fixture
def impostor():
    with ThreadingHTTPServer(("127.0.0.1", 0), Impostor) as server:
        server.paths, server.endlessly = [], b""
        address = f"http://127.0.0.1:{server.server_port}"
        server.sandbox = Sandbox(provider="local", provider_id="impostor", address=address)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"not HTTP\r\n", "does not answer"),
        (b"HTTP/1.0 200 OK\r\nContent-Length: 99\r\n\r\n{}", "does not answer"),
        (b"HTTP/1.0 401 Unauthorized\r\n\r\n", "does not answer"),
        (b"HTTP/1.0 302 Found\r\nLocation: /elsewhere\r\n\r\n", "refused"),
        (b'HTTP/1.0 502 Bad\r\n\r\n{"detail": "No space left"}', "refused: No space left"),
        (OK + b"[]", "makes no sense"),
        (OK + b"[" * 100_000, "makes no sense"),
        (OK + b'{"stdout": 7}', "Cannot run"),
        (OK + json.dumps({"stdout": "exit 0\nstdout é\nstderr \n"}).encode(), "Cannot run"),
        (OK + json.dumps({"stderr": "\0\ud800" * 9000}).encode(), "Cannot run"),
    ],
    ids=range(10),
)
def test_nonsense_becomes_a_short_storable_error(impostor, answer, cause):
    impostor.answers = [answer]
    with pytest.raises(SandboxError, match=cause) as raised:
        shell_of(impostor.sandbox).run(["true"])
    assert str(raised.value).isprintable()
    assert len(str(raised.value)) < 400
    assert len(impostor.paths) == 1


def test_endless_answer_is_cut_off_by_size(impostor):
    impostor.answers, impostor.endlessly = [OK], b" " * 1000
    with pytest.raises(SandboxError, match="too large"):
        shell_of(impostor.sandbox).run(["true"], limit=10)


def test_endless_preamble_is_cut_off_by_time(impostor):
    endpoint = Endpoint(impostor.sandbox.address, "")
    impostor.answers, impostor.endlessly = [b""], b"HTTP/1.1 100 Continue\r\n\r\n"
    with pytest.raises(SandboxLost):
        endpoint.call("GET", "/", seconds=0.1)


def test_a_request_over_two_million_bytes_is_refused_unsent(impostor):
    async def send(text):
        client = Client(Endpoint(impostor.sandbox.address, ""))
        async with client.http:
            return await client.call("POST", "/", {"text": text})

    longest = "é" * ((2_000_000 - len('{"text": ""}')) // 2)
    impostor.answers = [OK + b"{}"]
    assert asyncio.run(send(longest)) == (True, {})
    with pytest.raises(SandboxError, match="over 2,000,000 bytes"):
        asyncio.run(send(f"{longest}x"))
    assert len(impostor.paths) == 1


def test_terminal_follows_no_redirect(impostor):
    async def attach():
        async with attach_terminal(impostor.sandbox, "proc_1-1"):
            pass

    impostor.answers = [
        OK + b'{"id": "proc_1", "createdAtMs": 1}',
        b"HTTP/1.0 302 Found\r\nLocation: /elsewhere\r\n\r\n",
    ]
    with pytest.raises(SandboxError, match="makes no sense"):
        asyncio.run(attach())
    assert "/elsewhere" not in impostor.paths
