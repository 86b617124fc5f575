import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection, IncompleteRead

import pytest

from foundry.processes.address import Address
from tests.support.server import Server
from tests.support.waiting import until

MEGABYTE = 1024 * 1024

# The web role, with an application that sends 100 MB, and says how far it has come.
WEB = """
import sys, django
from django.conf import settings
from django.core.management import call_command

sent = []

async def application(scope, receive, send):
    await send({"type": "http.response.start", "status": 200})
    if scope["path"] == "/sent":
        return await send({"type": "http.response.body", "body": b"%d" % len(sent)})
    if scope["path"] == "/broken":
        await send({"type": "http.response.body", "body": b"Half", "more_body": True})
        raise OSError
    for _ in range(100):
        await send({"type": "http.response.body", "body": bytes(2**20), "more_body": True})
        sent.append(1)
    await send({"type": "http.response.body"})

django.setup()
settings.ASGI_APPLICATION = "__main__.application"
call_command("web", port=int(sys.argv[1]))
"""


def test_a_download_is_made_no_faster_than_it_is_read(tmp_path):
    server = Server(tmp_path, DJANGO_SETTINGS_MODULE="foundry.settings")
    slow, other = (HTTPConnection("127.0.0.1", server.port) for _ in range(2))

    def get(connection, path):
        connection.request("GET", path)
        return connection.getresponse()

    command = [sys.executable, "-c", WEB, str(server.port)]
    with subprocess.Popen(command, env=server.environment, stderr=subprocess.PIPE) as web:
        try:
            until(Address("127.0.0.1", server.port).answers, "the web role")
            download = get(slow, "/")
            assert int(get(other, "/sent").read()) < 50
            assert len(download.read()) == 100 * MEGABYTE
            # The same connection serves the next download, and may be dropped in its middle.
            get(slow, "/").close()
            slow.close()
            assert int(get(other, "/sent").read()) >= 100
        finally:
            other.close()
            web.kill()
        assert b"Traceback" not in web.stderr.read()


def test_an_error_in_the_middle_of_a_response_cuts_off_only_that_one(tmp_path):
    server = Server(tmp_path, DJANGO_SETTINGS_MODULE="foundry.settings")
    command = [sys.executable, "-c", WEB, str(server.port)]
    with subprocess.Popen(command, env=server.environment, stderr=subprocess.DEVNULL) as web:
        try:
            until(Address("127.0.0.1", server.port).answers, "the web role")
            # The second shows that the first did not stop the server from noticing errors.
            for _ in range(2):
                with closing(HTTPConnection("127.0.0.1", server.port, timeout=30)) as client:
                    client.request("GET", "/broken")
                    with pytest.raises((IncompleteRead, ConnectionResetError)):
                        client.getresponse().read()
        finally:
            web.kill()
