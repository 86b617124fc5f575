"""Addresses are only ever values here: nothing connects to them, and no name is looked up."""

import socket

import pytest

from sandboxes import isolation
from sandboxes.providers.base import Isolation
from tasks.models import HostContact
from tasks.workspace.sandbox_records import get_or_create_sandbox
from tests.support.people import person
from users.actions.tokens import create_api_token

HEARD = []


def hear(organization_id):
    HEARD.append(organization_id)


@pytest.fixture(autouse=True)
def heard(settings, set_isolation):
    """The organizations for which the gateway would be told of a change, on an isolated server."""
    set_isolation(True)
    handlers = {"network.changed": [f"{__name__}.hear"]}
    settings.FOUNDRY_EVENT_HANDLERS = settings.FOUNDRY_EVENT_HANDLERS | handlers
    HEARD.clear()
    return HEARD


@pytest.fixture(autouse=True)
def dns(monkeypatch):
    """The names that exist, each with its addresses. A test may change them."""
    real = socket.getaddrinfo
    names = {
        "localhost": ["127.0.0.1"],  # PostgreSQL is there.
        "git.example.com": ["93.184.215.14"],
        "api.example.com": ["93.184.215.15"],
        "intranet.example.com": ["10.1.2.3"],
        "mixed.example.com": ["93.184.215.14", "192.168.0.7"],
        "foundry-probe.corp.example.com": ["10.1.2.4"],
    }

    def getaddrinfo(host, port, family=0, type=0, proto=0, flags=0):
        options = (family, type, proto, flags | socket.AI_NUMERICHOST)
        return [entry for each in names.get(host, [host]) for entry in real(each, port, *options)]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    return names


@pytest.fixture
def lose_namespaces(monkeypatch):
    """After this is called, sandboxes are isolated but cannot have a network of their own."""
    found = Isolation(False, "Network namespaces are turned off.", "Turn them on.")

    def lose():
        monkeypatch.setattr(isolation.provider_named("local"), "network_isolation", lambda: found)

    return lose


@pytest.fixture
def manager(organization):
    """An admin of the organization, who does not administer the server."""
    return person("manager@example.com", organization, "admin", name="Manager")


@pytest.fixture
def call(client):
    def call(user, method, path, /, **body):
        headers = {"Authorization": f"Bearer {create_api_token(user, 'Test', by=user)}"}
        options = {"data": body, "content_type": "application/json"} if method != "GET" else {}
        return getattr(client, method.lower())(f"/api/v1{path}", headers=headers, **options)

    return call


@pytest.fixture
def configure(call, repository):
    """`configure(owner, network="off")` changes the repository's environment through the API."""

    def patch(user, **body):
        response = call(user, "PATCH", f"/repos/{repository.pk}/environment", **body)
        repository.refresh_from_db()
        return response

    return patch


@pytest.fixture
def asked(task):
    """`asked(host, refusal="unlisted")` records what the gateway answered the task's sandbox."""

    def record(host, port=443, *, refusal="", count=1):
        return HostContact.objects.create(
            sandbox=get_or_create_sandbox(task).sandbox,
            host=host,
            port=port,
            allowed=not refusal,
            refusal=refusal,
            count=count,
        )

    return record
