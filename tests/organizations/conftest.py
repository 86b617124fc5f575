import socket
import subprocess

import pytest

from organizations.actions.repositories import add_repository
from tests.support.people import person
from users.actions.tokens import create_api_token

ADDRESSES = {
    "github.com": ["140.82.121.4"],
    "git.example.com": ["93.184.215.14"],
    "models.example.com": ["93.184.215.15"],
    "intranet.example.com": ["10.1.2.3"],
    "mixed.example.com": ["93.184.215.14", "192.168.0.7"],
    "localhost": ["127.0.0.1", "::1"],
}


@pytest.fixture(autouse=True)
def dns(monkeypatch):
    """Names come from the table above. Anything else is read as a number, and never looked up."""
    real = socket.getaddrinfo

    def getaddrinfo(host, port, family=0, type=0, proto=0, flags=0):
        options = (family, type, proto, flags | socket.AI_NUMERICHOST)
        numbers = ADDRESSES.get(host, [host])
        return [entry for n in numbers for entry in real(n, port, *options)]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)


@pytest.fixture
def manager(organization):
    """An admin of the organization, who does not administer the server."""
    return person("manager@example.com", organization, "admin", name="Manager")


@pytest.fixture
def folder(tmp_path):
    path = tmp_path.resolve() / "code" / "app"
    subprocess.run(["git", "init", "-q", path], check=True)
    return path


@pytest.fixture
def call(client):
    def call(user, method, path, body=None):
        headers = {"Authorization": f"Bearer {create_api_token(user, 'Test', by=user)}"}
        send = getattr(client, method.lower())
        options = {"data": body, "content_type": "application/json"} if method == "POST" else {}
        return send(f"/api/v1{path}", headers=headers, **options)

    return call


@pytest.fixture
def repository(organization, owner):
    return add_repository(organization, "https://github.com/acme/app", token="first", by=owner)
