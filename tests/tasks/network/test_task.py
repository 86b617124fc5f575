import pytest
from django.urls import reverse

from auditlog.models import AuditEntry
from foundry.core import live
from organizations.models import Repository
from sandboxes.models import Sandbox
from tasks.workspace.sandbox_records import get_or_create_sandbox
from tests.tasks.pages.test_query_counts import count

ALLOW = 'aria-label="Allow '


@pytest.fixture(autouse=True)
def _listed(repository):
    Repository.objects.update(network="listed")


@pytest.fixture
def tab(client, task):
    def text_for(person, view="task_network"):
        client.force_login(person)
        return client.get(reverse(view, args=[task.pk])).text

    return text_for


@pytest.fixture
def allow(call, task):
    def post(person, host, port=443):
        return call(person, "POST", f"/tasks/{task.pk}/network/allow", host=host, port=port)

    return post


def test_the_list_sums_the_tasks_sandboxes_and_no_others(call, asked, task, teammate):
    asked("b.example.com", refusal="off", count=2)
    asked("a.example.com", count=5)
    task.sandboxes.update(active=False)
    asked("b.example.com", refusal="unlisted", count=3)
    asked("b.example.com")
    stranger = asked("a.example.com", count=100)
    stranger.sandbox = Sandbox.objects.create()
    stranger.save()

    items = call(teammate, "GET", f"/tasks/{task.pk}/network").json()["items"]
    assert [list(each.values())[:5] for each in items] == [
        ["b.example.com", 443, False, 5, "unlisted"],
        ["a.example.com", 443, True, 5, ""],
        ["b.example.com", 443, True, 1, ""],
    ]


def test_the_list_comes_in_pages(call, asked, task, owner):
    for port in range(1, 61):
        asked("a.example.com", port, refusal="unlisted")
        asked("a.example.com", port)
    found, after = [], ""
    while after is not None:
        page = call(owner, "GET", f"/tasks/{task.pk}/network?after={after}").json()
        found, after = found + page["items"], page["next"]
    assert [(each["allowed"], each["port"]) for each in found] == [
        (allowed, port) for allowed in (False, True) for port in range(1, 61)
    ]


@pytest.mark.parametrize(
    ("port", "entry"),
    [(443, "api.example.com"), (80, "api.example.com"), (8443, "api.example.com:8443")],
)
def test_allowing_adds_the_host_and_clears_the_mark(
    port, entry, allow, asked, tab, task, manager, heard, frames_to
):
    asked("api.example.com", port, refusal="unlisted")
    assert ALLOW in tab(manager)
    assert "refused" in tab(manager, "network_mark")

    with frames_to(live.group("org", task.organization_id)) as frames:
        for _ in range(2):
            answer = allow(manager, "API.example.com", port).json()
    assert answer == {"entry": entry, "private": False}
    assert Repository.objects.get().allowed_hosts == [entry]
    assert {frame["topic"] for frame in frames} == {"networks", f"network:{task.pk}"}
    assert heard == [task.organization_id]
    audited = AuditEntry.objects.get(action="network.hosts_changed")
    assert (audited.actor, audited.details["added"]) == (manager.email, [entry])
    assert "Now allowed" in tab(manager)
    assert "refused" not in tab(manager, "network_mark")


def test_a_member_is_told_whom_to_ask(allow, asked, tab, teammate, manager):
    asked("api.example.com", refusal="unlisted")
    assert "ask Owner or Manager" in tab(teammate)
    assert ALLOW not in tab(teammate)
    assert allow(teammate, "api.example.com").status_code == 403


def test_only_what_was_refused_can_be_allowed(allow, asked, tab, owner):
    asked("reached.example.com")
    for hostile in ("*.example.com", '"><b>bold'):
        asked(hostile, refusal="unlisted")
    for host in ("reached.example.com", "other.example.com", "*.example.com", '"><b>bold'):
        assert allow(owner, host).status_code == 409
    assert "<b>" not in tab(owner)


def test_nothing_can_be_allowed_while_the_network_is_off(allow, asked, tab, configure, owner):
    asked("api.example.com", refusal="off")
    asked("pypi.org", refusal="off")
    configure(owner, network="off")
    assert ALLOW not in tab(owner)
    assert "network of app is off" in allow(owner, "api.example.com").json()["detail"]

    configure(owner, network="listed")
    assert (tab(owner).count(ALLOW), tab(owner).count("Now allowed")) == (1, 1)
    assert "Not on the list" in tab(owner)
    configure(owner, allowed_hosts=["*.example.com"])
    assert ALLOW not in tab(owner)


@pytest.mark.parametrize("addresses", [["10.0.0.9"], []], ids=["known here", "unknown here"])
def test_a_listed_host_that_became_private_needs_a_server_administrator(
    addresses, allow, asked, tab, configure, owner, manager, dns
):
    configure(manager, allowed_hosts=["api.example.com"])
    dns["api.example.com"] = addresses
    asked("api.example.com", refusal="private")
    assert "Ask a server administrator" in tab(manager)
    assert allow(manager, "api.example.com").status_code == 403

    assert ALLOW in tab(owner)
    assert allow(owner, "api.example.com").json() == {"entry": "api.example.com", "private": True}
    assert "Now allowed" in tab(manager)


def test_a_click_on_an_unlisted_name_does_not_open_the_private_network(allow, asked, owner, dns):
    dns["registry.example.com"] = ["10.0.0.9"]
    asked("registry.example.com", refusal="unlisted")
    assert not allow(owner, "registry.example.com").json()["private"]


def test_an_unlisted_private_address_is_called_one(allow, asked, tab, owner, manager):
    asked("10.0.0.9", 5432, refusal="unlisted")
    assert "A private address" in tab(owner)
    assert allow(manager, "10.0.0.9", 5432).status_code == 403
    assert allow(owner, "10.0.0.9", 5432).json() == {"entry": "10.0.0.9:5432", "private": True}


@pytest.mark.parametrize(
    ("network", "status", "own_network", "in_force"),
    [
        ("listed", "running", False, "Open"),
        ("listed", "sleeping", False, "Open"),
        ("listed", "asleep", False, "Listed"),
        ("off", "running", True, "Off"),
        ("open", "running", True, "Public"),
        ("open", "running", False, "Open"),
    ],
)
def test_the_tab_shows_what_is_really_in_force(network, status, own_network, in_force, tab, task):
    get_or_create_sandbox(task)
    Repository.objects.update(network=network)
    Sandbox.objects.update(status=status, own_network=own_network)
    page = tab(task.owner)
    assert f"Network: {in_force}" in page
    assert ("when its sandbox next starts" in page) == (in_force.lower() != network)
    assert ("Nothing is recorded" in page) == (in_force == "Open")


def test_many_hosts_cost_no_more_queries(client, asked, task, session, owner):
    client.force_login(owner)
    urls = [session.get_absolute_url(), reverse("task_network", args=[task.pk])]
    asked("first.example.com", refusal="unlisted")
    few = [count(client, url) for url in urls]
    for number in range(120):
        asked(f"h{number}.example.com", refusal="unlisted")
        asked(f"h{number}.example.com")
    assert [count(client, url) for url in urls] == few
    assert '121<span class="offscreen"> refused' in client.get(urls[0]).text
    assert "The API lists 20 more" in client.get(urls[1]).text
