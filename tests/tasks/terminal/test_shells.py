import pytest
from django.core.exceptions import PermissionDenied

from auditlog.models import AuditEntry
from foundry.core.jobs.queue import schedule_recurring
from organizations.actions.members import remove_member
from sandboxes.daemon import endpoint_of
from tasks.terminal import actions
from tasks.terminal.actions import open_shell
from tests.support.jobs import drain


def running(sandbox):
    processes = endpoint_of(sandbox).call("GET", "/v1/processes")["processes"]
    return {f"{p['id']}-{p['createdAtMs']}" for p in processes if p["status"] == "running"}


@pytest.fixture
def teammate(teammate):
    """An administrator, so that these tests also run where there is no bubblewrap."""
    teammate.is_admin = True
    return teammate


def test_each_person_has_one_shell_and_its_opening_is_audited(cloned, sandbox, owner, teammate):
    opened = {open_shell(cloned, sandbox, by=user) for user in (owner, teammate, owner)}
    assert len(opened) == 2
    assert running(sandbox) == opened
    entries = AuditEntry.objects.filter(action="terminal.opened").order_by("id")
    assert [entry.actor for entry in entries] == [owner.email, teammate.email]
    assert str(entries[0].sentence) == "opened a terminal in Fix the login page"


def test_two_tabs_that_open_it_at_once_share_one_shell(cloned, sandbox, owner, monkeypatch):
    start, other_tab = actions.open_terminal, []

    def be_overtaken(*arguments):
        monkeypatch.undo()
        other_tab.append(open_shell(cloned, sandbox, by=owner))
        return start(*arguments)

    monkeypatch.setattr(actions, "open_terminal", be_overtaken)
    assert [open_shell(cloned, sandbox, by=owner)] == other_tab == list(running(sandbox))


def test_a_removed_members_shell_ends_although_no_tab_is_open(cloned, sandbox, owner, teammate):
    kept = open_shell(cloned, sandbox, by=owner)
    open_shell(cloned, sandbox, by=teammate)
    remove_member(teammate.memberships.get(), by=owner)
    schedule_recurring()
    drain()
    assert running(sandbox) == {kept}


def test_without_isolation_only_administrators_get_one(client, session, teammate, set_isolation):
    set_isolation(False)
    teammate.is_admin = False
    with pytest.raises(PermissionDenied):
        open_shell(session.task, None, by=teammate)
    client.force_login(teammate)
    pane = client.get(session.get_absolute_url()).text.partition('class="terminal-pane"')[2]
    assert "only server administrators" in pane
    assert "data-socket" not in pane
