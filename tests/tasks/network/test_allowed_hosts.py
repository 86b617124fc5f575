import threading

import pytest
from django.db import connection
from django.urls import reverse

from auditlog.models import AuditEntry
from tasks.network import private_hosts

PRIVATE = """
    intranet.example.com mixed.example.com *.corp.example.com *.intranet.example.com
    localhost:3000 *.localhost 10.0.0.1:5432 2130706433 ::1
""".split()  # noqa: SIM905


def test_the_list_is_stored_clean_and_audited(configure, manager, repository, heard):
    configure(manager, allowed_hosts=["https://API.example.com/v1", "unknown.example.com"])
    answer = configure(manager, allowed_hosts=["api.example.com", "*.example.org:8443"]).json()

    assert answer["allowed_hosts"] == ["api.example.com", "*.example.org:8443"]
    assert answer["private_hosts"] == []
    assert AuditEntry.objects.filter(action="network.hosts_changed").latest("id").details == {
        "added": ["*.example.org:8443"],
        "removed": ["unknown.example.com"],
        "private": [],
    }
    configure(manager, allowed_hosts=answer["allowed_hosts"])
    assert heard == [repository.organization_id] * 2
    assert configure(manager, instructions="Hi").json()["allowed_hosts"] == answer["allowed_hosts"]
    assert configure(manager, allowed_hosts=[]).json()["allowed_hosts"] == []


@pytest.mark.parametrize("entry", PRIVATE)
def test_only_a_server_administrator_adds_a_private_host(entry, configure, owner, manager):
    refused = configure(manager, allowed_hosts=["api.example.com", entry])
    assert refused.status_code == 403
    assert "is on a private network" in refused.json()["detail"]
    assert configure(manager).json()["allowed_hosts"] == []

    answer = configure(owner, allowed_hosts=["api.example.com", entry]).json()
    assert answer["private_hosts"] == answer["allowed_hosts"][1:] != []


@pytest.mark.parametrize("allowed", ["intranet.example.com", "10.1.2.0/24"])
def test_the_server_may_let_others_add_some(allowed, configure, manager, settings):
    settings.FOUNDRY_ALLOWED_PRIVATE_HOSTS = [allowed]
    answer = configure(manager, allowed_hosts=["intranet.example.com:81"]).json()
    assert answer["private_hosts"] == ["intranet.example.com:81"]
    assert configure(manager, allowed_hosts=["mixed.example.com"]).status_code == 403


def test_a_name_in_the_setting_does_not_cover_those_below_it(configure, manager, settings):
    settings.FOUNDRY_ALLOWED_PRIVATE_HOSTS = ["intranet.example.com"]
    assert configure(manager, allowed_hosts=["*.intranet.example.com"]).status_code == 403


def test_entries_keep_their_standing_until_they_are_removed(configure, owner, manager, dns):
    hosts = ["intranet.example.com", "api.example.com"]
    configure(owner, allowed_hosts=hosts)
    dns["api.example.com"] = ["10.0.0.9"]
    for person in (manager, owner):
        answer = configure(person, allowed_hosts=[*hosts, f"{person.name}.example.com"]).json()
        assert answer["private_hosts"] == ["intranet.example.com"]

    assert configure(manager, allowed_hosts=hosts[1:]).json()["private_hosts"] == []
    assert configure(manager, allowed_hosts=hosts).status_code == 403


@pytest.mark.django_db(transaction=True)
def test_a_resolver_that_hangs_holds_up_neither_the_answer_nor_a_transaction(
    configure, owner, monkeypatch
):
    answered, own, seen = threading.Event(), connection.cursor().db, []

    def hang(name):
        seen.append(own.in_atomic_block)
        answered.wait()

    monkeypatch.setattr(private_hosts, "resolve", hang)
    monkeypatch.setattr(private_hosts, "LOOKUP_SECONDS", 0.2)
    try:
        answer = configure(owner, allowed_hosts=[f"h{n}.example.com" for n in range(100)]).json()
    finally:
        answered.set()
    assert (len(answer["allowed_hosts"]), answer["private_hosts"]) == (100, [])
    assert 0 < len(seen) <= private_hosts.LOOKUPS_AT_ONCE
    assert not any(seen)


def test_the_page_adds_to_the_list_and_removes_from_it(client, configure, owner, repository):
    def post(view, **data):
        url = reverse(view, args=[repository.pk])
        return client.post(url, data, headers={"HX-Request": "true"})

    configure(owner, allowed_hosts=["a.example.com", "b.example.com"])
    client.force_login(owner)
    post("add_hosts", hosts="b.example.com\r\nhttps://me:hunter2@intranet.example.com/")
    post("remove_host", entry="a.example.com")
    assert configure(owner).json()["allowed_hosts"] == ["b.example.com", "intranet.example.com"]
    assert "Private address" in client.get(reverse("environment", args=[repository.pk])).text
    assert "hunter2" not in str(list(AuditEntry.objects.values()))
    assert "no host in that" in post("add_hosts", hosts=" , ").text
    assert "at most 500" in post("add_hosts", hosts=" ".join(f"h{n}.test" for n in range(499))).text


def test_the_page_shows_the_default_list_with_the_mirrors(client, teammate, repository, settings):
    settings.FOUNDRY_SANDBOX_HOSTS = ["mirror.example.com:8081"]
    client.force_login(teammate)
    page = client.get(reverse("environment", args=[repository.pk])).text
    assert "registry.npmjs.org" in page
    assert "mirror.example.com:8081" in page
    assert "Allow hosts" not in page
