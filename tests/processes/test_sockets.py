import asyncio
import subprocess
import sys
from contextlib import suppress

import aiohttp

from foundry.processes.address import Address
from tests.support.server import Server
from tests.support.waiting import until

MEGABYTE = 1024 * 1024

# The web role, with an application that needs no sign-in and answers each message with its size.
WEB = """
import asyncio, os, signal, sys, django
from django.conf import settings
from django.core.management import call_command

sent = []

async def application(scope, receive, send):
    await receive()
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
    while text := (await receive()).get("text"):
        await send({"type": "websocket.send", "text": str(len(text))})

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


def test_a_change_that_is_under_way_is_answered_before_a_stop(tmp_path):
    server = Server(tmp_path, DJANGO_SETTINGS_MODULE="foundry.settings")
    command = [sys.executable, "-c", WEB, str(server.port)]
    with subprocess.Popen(command, env=server.environment) as web:
        try:
            until(Address("127.0.0.1", server.port).answers, "the web role")
            assert server.request("POST", "/").status_code == 201
            assert web.wait(30) == 0
        finally:
            web.kill()
