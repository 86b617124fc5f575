import re

import pytest
from django.urls import reverse
from django.utils import timezone

from auditlog.models import AuditEntry
from organizations.actions.repositories import register_repository
from organizations.models import Organization, Repository
from organizations.remotes import RepositoryAddress
from sandboxes.actions import create_sandbox
from tasks.models import PreparedSandbox, SetupCache

URL = "https://git.example.com/acme/new.git"


@pytest.fixture
def limit(call, manager):
    return lambda **body: call(manager, "PATCH", "/orgs/acme/network", **body)


def sentences():
    entries = AuditEntry.objects.filter(action__startswith="network.").order_by("id")
    return [str(entry.sentence) for entry in entries]


def test_a_repository_is_open_until_a_manager_changes_it(configure, manager, teammate, heard):
    assert configure(manager).json()["network"] == "open"
    assert configure(teammate, network="off").status_code == 403
    assert "open, public, listed or off" in configure(manager, network="closed").json()["detail"]
    for _ in range(2):
        answer = configure(manager, network=" Listed ").json()
    assert (answer["network"], answer["effective_network"]) == ("listed", "listed")
    assert sentences() == ["changed the network of app from open to listed"]
    assert len(heard) == 1


@pytest.mark.parametrize("bad", [{"default_agent": "nobody"}, {"allowed_hosts": ["*"]}])
def test_a_call_with_one_bad_field_changes_nothing(bad, configure, owner):
    assert configure(owner, network="off", instructions="Hi", **bad).status_code == 400
    answer = configure(owner).json()
    assert (answer["network"], answer["instructions"]) == ("open", "")


def test_the_ceiling_narrows_and_gives_back(configure, limit, manager, repository, client, heard):
    assert limit(ceiling="listed").json() == {"default": "", "ceiling": "listed", "obstacle": ""}
    answer = configure(manager).json()
    assert (answer["network"], answer["effective_network"]) == ("open", "listed")
    assert heard == [repository.organization_id]
    for refused in (configure(manager, network="public"), limit(default="public")):
        assert refused.status_code == 409
        assert "wider than the organization’s ceiling, “listed”" in refused.json()["detail"]

    client.force_login(manager)
    assert "1 repository is set to more" in client.get("/o/acme/settings/network/").text
    page = client.get(reverse("environment", args=[repository.pk])).text
    assert "It narrows this repository, whose own setting is Open" in page
    assert re.findall(r'value="(\w+)"[^>]* disabled', page) == ["open", "public"]

    limit(ceiling="open", default="public")
    assert configure(manager).json()["effective_network"] == "open"
    assert sentences() == [
        "changed the network ceiling from open to listed",
        "changed the network ceiling from listed to open",
        "changed the default network from none to public",
    ]


def test_the_organizations_page_saves_both_or_neither(client, call, manager, teammate):
    def post(person, **data):
        client.force_login(person)
        return client.post("/o/acme/settings/network/", data)

    assert post(teammate, default="off", ceiling="off").status_code == 403
    assert call(teammate, "PATCH", "/orgs/acme/network", ceiling="off").status_code == 403
    assert post(manager, default="public", ceiling="public").status_code == 302
    refused = post(manager, default="open", ceiling="listed")
    assert (refused.status_code, "wider than" in refused.text) == (400, True)
    assert call(teammate, "GET", "/orgs/acme/network").json()["ceiling"] == "public"
    # A default that is left as it was does not stand in the way of a lower ceiling.
    assert post(manager, default="public", ceiling="off").status_code == 302
    assert post(manager, default="", ceiling="off").status_code == 302
    assert Organization.objects.get().default_network == ""


def test_without_isolation_only_open_is_taken(
    configure, limit, call, client, owner, repository, lose_namespaces
):
    configure(owner, network="listed")
    lose_namespaces()
    for refused in (
        configure(owner, network="off"),
        limit(default="public"),
        limit(ceiling="listed"),
        call(owner, "POST", "/orgs/acme/repos", url=URL, network="listed"),
    ):
        assert refused.status_code == 409
        assert refused.json()["detail"].endswith("are turned off. Turn them on.")
    assert configure(owner, network="open").json()["network"] == "open"

    client.force_login(owner)
    environment = reverse("environment", args=[repository.pk])
    for url in (environment, "/o/acme/settings/network/", "/o/acme/settings/repositories/"):
        page = client.get(url).text
        assert "Network namespaces are turned off." in page
        assert '<option value="listed"' not in page
    assert '<option value="open" selected>' in page


@pytest.mark.parametrize(
    ("old", "change", "is_kept"),
    [
        ("open", {"network": "listed"}, False),
        ("off", {"network": "open"}, False),
        ("listed", {"network": "off", "allowed_hosts": ["api.example.com"]}, True),
        ("open", {"ceiling": "public"}, False),
        ("public", {"ceiling": "off"}, True),
    ],
)
def test_only_a_change_to_or_from_open_discards_prewarmed_sandboxes(
    old, change, is_kept, configure, limit, owner, repository
):
    Repository.objects.update(network=old)
    SetupCache.objects.create(repository=repository, template="kept")
    PreparedSandbox.objects.create(
        user=owner, repository=repository, sandbox=create_sandbox(), expires_at=timezone.now()
    )
    answer = limit(**change) if "ceiling" in change else configure(owner, **change)
    assert answer.status_code == 200
    assert PreparedSandbox.objects.exists() == is_kept
    assert SetupCache.objects.exists()


@pytest.mark.parametrize(
    ("default", "sent", "network"),
    [("", {}, "open"), ("off", {}, "off"), ("off", {"network": "public"}, "public")],
)
def test_the_api_adds_with_the_choice_or_the_default(default, sent, network, call, limit, teammate):
    limit(default=default)
    assert call(teammate, "POST", "/orgs/acme/repos", url=URL, **sent).json()["network"] == network


@pytest.mark.parametrize(
    ("limits", "suggested"),
    [({}, "listed"), ({"default": "open"}, "open"), ({"ceiling": "off"}, "off")],
)
def test_the_page_suggests_a_network(limits, suggested, client, limit, teammate):
    limit(**limits)
    client.force_login(teammate)
    assert (
        f'<option value="{suggested}" selected>'
        in client.get("/o/acme/settings/repositories/").text
    )
    client.post("/o/acme/settings/repositories/", {"url": URL, "network": suggested})
    assert Repository.objects.get().network == suggested


def test_nobody_adds_a_repository_above_the_ceiling(client, call, limit, owner):
    limit(ceiling="listed")
    assert call(owner, "POST", "/orgs/acme/repos", url=URL, network="open").status_code == 409
    client.force_login(owner)
    page = client.post("/o/acme/settings/repositories/", {"url": URL, "network": "open"})
    assert re.search('id="id_network_error"[^<]*wider than', page.text)
    assert not Repository.objects.exists()


def test_adding_it_again_does_not_change_its_network(client, teammate, repository):
    Repository.objects.update(network="off")
    client.force_login(teammate)
    sent = {"url": repository.url, "network": "open"}
    page = client.post("/o/acme/settings/repositories/", sent, follow=True)
    assert "app keeps its network, which is Off." in page.text
    assert Repository.objects.get().network == "off"


def test_the_demos_repository_ignores_the_default(limit, organization, owner):
    limit(default="off")
    address = RepositoryAddress(Repository.Kind.PATH, "/demos/basket.git")
    assert register_repository(organization, address, by=owner).network == "open"
