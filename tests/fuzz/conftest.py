"""The API is called in this process. No job runs, and it reaches only the tests' own Stripe."""

import socket
import warnings
from urllib.parse import urlsplit

import pytest
from django.db import transaction
from django.test import Client
from django.urls import get_resolver

from organizations.folders import find_repository
from tests.test_routes import examples  # noqa: F401
from users.actions.tokens import create_api_token


@pytest.fixture(autouse=True)
def confined(monkeypatch, tmp_path, request, examples):  # noqa: F811
    """Generated hosts are never looked up, and generated paths lie in an empty folder."""
    real_lookup, real_connect, ours = socket.getaddrinfo, socket.socket.connect, []
    if "stripe" in request.fixturenames:
        stand_in = urlsplit(request.getfixturevalue("stripe").url)
        ours.append((stand_in.hostname, stand_in.port))

    def look_up(host, port=None, *arguments, **options):
        if (host, port) not in ours:
            raise socket.gaierror(socket.EAI_NONAME, "Names are not looked up here")
        return real_lookup(host, port, *arguments, **options)

    def connect(self, address):
        if self.family == socket.AF_UNIX:
            raise ConnectionRefusedError
        if address not in ours:
            pytest.fail(f"The server tried to connect to {address}.")
        return real_connect(self, address)

    def find_within(typed):
        return find_repository(f"{tmp_path}/{typed.replace('..', '')}")

    for name in ("getaddrinfo", "gethostbyname", "gethostbyname_ex"):
        monkeypatch.setattr(socket, name, look_up)
    for name in ("connect", "connect_ex"):
        monkeypatch.setattr(socket.socket, name, connect)
    monkeypatch.setattr("organizations.actions.repositories.find_repository", find_within)


@pytest.fixture
def send(examples, owner):  # noqa: F811
    """Sends one request as the owner, undoes what it did, and returns its status."""
    get_resolver().check()
    client, token = Client(), create_api_token(owner, "Fuzzing", by=owner)

    def send(method, path, body=b"", content_type="application/json", headers=None):
        headers = (headers or {}) | {"Authorization": f"Bearer {token}"}
        with transaction.atomic(), warnings.catch_warnings():
            response = client.generic(method, path, body, content_type, headers=headers)
            # A download can fail on the way. The stream of events never ends.
            if response.streaming and response["Content-Type"] != "text/event-stream":
                warnings.filterwarnings("ignore", "StreamingHttpResponse must consume")
                list(response)
            transaction.set_rollback(True)
        assert response.status_code < 500, (method, path, body)
        if response.status_code >= 400:
            assert response.json()["detail"], (method, path, body)
        return response.status_code

    return send
