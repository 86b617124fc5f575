import asyncio
import socket
import subprocess
import sys
from contextlib import suppress

import aiohttp
import pytest

from foundry.processes.address import Address
from tests.support.server import Server
from tests.support.waiting import until

MEGABYTE = 1024 * 1024

# The web role, with an application that needs no sign-in and answers each message with its size.
WEB = """
import asyncio, os, signal, sys, django
from django.conf import settings
from django.core.management import call_command

sent, left = [], asyncio.Event()

async def application(scope, receive, send):
    await receive()
    if scope["path"] == "/parts":
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": b"first ", "more_body": True})
        return await send({"type": "http.response.body", "body": b"last"})
    if scope["type"] == "http":
        os.kill(os.getpid(), signal.SIGTERM)
        await asyncio.sleep(0.3)
        await send({"type": "http.response.start", "status": 201})
        return await send({"type": "http.response.body"})
    await send({"type": "websocket.accept"})
    while scope["path"] == "/flood" and len(sent) < 100:
        await send({"type": "websocket.send", "bytes": bytes(2**20)})
        sent.append(1)
    if scope["path"] == "/sent":
        await send({"type": "websocket.send", "text": str(len(sent))})
    if scope["path"] == "/left":
        await left.wait()
        await send({"type": "websocket.send", "text": "left"})
    while text := (await receive()).get("text"):
        await send({"type": "websocket.send", "text": str(len(text))})
    left.set()

django.setup()
settings.ASGI_APPLICATION = "__main__.application"
call_command("web", port=int(sys.argv[1]))
"""


def test_large_messages_are_refused_and_open_sockets_do_not_spoil_a_stop(tmp_path):
    server = Server(tmp_path, DJANGO_SETTINGS_MODULE="foundry.settings")

    async def talk():
        async with aiohttp.ClientSession() as client:
            modest, greedy = [await client.ws_connect(server.url) for _ in range(2)]
            await modest.send_str("x" * MEGABYTE)
            assert await modest.receive_str() == str(MEGABYTE)
            # A socket is sent no more than its reader takes.
            slow, count = [await client.ws_connect(server.url + to) for to in ("/flood", "/sent")]
            assert int(await count.receive_str()) < 50
            for _ in range(100):
                assert len(await slow.receive_bytes()) == MEGABYTE
            # The server may hang up before it has all been sent.
            with suppress(ConnectionError):
                await greedy.send_str("x" * (MEGABYTE + 1))
            assert (await greedy.receive()).type != aiohttp.WSMsgType.TEXT
            web.terminate()
            assert web.wait(30) == 0

    command = [sys.executable, "-c", WEB, str(server.port)]
    with subprocess.Popen(command, env=server.environment, stderr=subprocess.PIPE) as web:
        try:
            until(Address("127.0.0.1", server.port).answers, "the web role")
            asyncio.run(talk())
        finally:
            web.kill()
        assert web.stderr.read() == b""


@pytest.fixture
def running(tmp_path):
    server = Server(tmp_path, DJANGO_SETTINGS_MODULE="foundry.settings")
    command = [sys.executable, "-c", WEB, str(server.port)]
    with subprocess.Popen(command, env=server.environment) as web:
        try:
            until(Address("127.0.0.1", server.port).answers, "the web role")
            yield server, web
        finally:
            web.kill()


def test_a_change_that_is_under_way_is_answered_before_a_stop(running):
    server, web = running
    assert server.request("POST", "/").status_code == 201
    assert web.wait(30) == 0


def test_the_server_finishes_closing_a_socket_and_a_streamed_response(running):
    server, _ = running

    async def talk():
        async with aiohttp.ClientSession() as client:
            witness = await client.ws_connect(server.url + "/left")
            async with client.ws_connect(server.url) as leaving:
                await leaving.send_str("x")
                assert await leaving.receive_str() == "1"
            assert await witness.receive_str(timeout=20) == "left"

    asyncio.run(talk())
    # A proxy such as nginx asks for this, and reads until the connection ends.
    with socket.create_connection(("127.0.0.1", server.port), timeout=20) as link:
        link.sendall(b"GET /parts HTTP/1.0\r\n\r\n")
        assert link.makefile("rb").read().endswith(b"first last")
