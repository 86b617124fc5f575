"""Permission is checked when queued work begins, and not only when it is asked for."""

import pytest
from django.core.exceptions import PermissionDenied

from auditlog.models import AuditEntry
from foundry.core.models import Job
from organizations.actions.members import remove_member
from organizations.models import Membership, Repository, RepositoryAccess, TaskSummary
from tasks.models import Operation
from tasks.operations import actions, sync
from tasks.operations.kinds import OPERATIONS
from tasks.operations.merge import merge_task
from tasks.operations.push import push_task
from tasks.scheduling.withdrawal import withdraw_forbidden_work
from tasks.terminal.actions import end_shells_of_former_members
from tasks.turns.messages import send_message
from tests.support.jobs import drain
from tests.support.tasks import begin, events, finish, fresh, play
from users.actions.accounts import set_active
from users.models import OpenShell


@pytest.fixture
def on_github(repository, teammate):
    Repository.objects.filter(pk=repository.pk).update(kind=Repository.Kind.GITHUB)
    repository.refresh_from_db()
    return RepositoryAccess.objects.create(repository=repository, user=teammate, can_write=True)


# None of these tells the task, as a change that is found on GitHub does not.
LOSSES = {
    "no longer a member of Acme": lambda user: Membership.objects.filter(user=user).delete(),
    "account of Teammate is closed": lambda user: set_active(user, False),
    "no longer has access to app": lambda user: user.repository_access.all().delete(),
}


@pytest.fixture
def agent(on_github, session):
    """Its turn is running, and no job is left over."""
    agent = begin(session)
    Job.objects.all().delete()
    return agent


@pytest.fixture
def carried_out(monkeypatch):
    """The operations that got as far as their own work."""
    kinds = []
    for kind in OPERATIONS:
        monkeypatch.setitem(
            OPERATIONS, kind, lambda run, task, it: kinds.append(it.kind) or {"summary": "Done."}
        )
    return kinds


def test_removing_a_member_withdraws_their_waiting_work_at_once(task, session, owner, teammate):
    running = begin(session)
    message = send_message(session, "Delete it all", by=teammate)
    merge = merge_task(task, by=teammate)
    kept = send_message(session, "Mine", by=owner)

    remove_member(teammate.memberships.get(), by=owner)
    drain()

    why = "was withdrawn. Teammate is no longer a member of Acme."
    assert (fresh(message).outcome, fresh(message).error) == ("cancelled", f"This message {why}")
    assert (fresh(merge).status, fresh(merge).error) == ("failed", f"Merge {why}")
    assert (fresh(running.turn).status, fresh(kept).status) == ("running", "waiting")
    assert AuditEntry.objects.filter(action="work.withdrawn", actor="").count() == 2


def test_the_page_says_why_work_was_withdrawn(task, session, owner, teammate, client):
    begin(session)
    send_message(session, "Delete it all", by=teammate)
    merge_task(task, by=teammate)
    remove_member(teammate.memberships.get(), by=owner)
    drain()
    client.force_login(owner)
    page = client.get(session.get_absolute_url()).text
    assert "This message was withdrawn. Teammate is no longer a member of Acme." in page
    assert "Merge was withdrawn. Teammate is no longer a member of Acme." in page


@pytest.mark.parametrize("why", LOSSES)
def test_a_message_does_not_begin_once_its_author_has_lost_access(
    session, agent, owner, teammate, why
):
    message = send_message(session, "Delete it all", by=teammate)
    push = push_task(session.task, by=owner)
    LOSSES[why](teammate)
    agent.ends()
    assert fresh(message).status == "waiting"

    Job.objects.exclude(name="tasks.withdraw_forbidden_work").delete()
    withdraw_forbidden_work(session.task_id)
    assert why in fresh(message).error
    assert events(session, "user_message")[-1]["withdrawn"]
    assert fresh(push).status == "running"


@pytest.mark.parametrize("kind", Operation.Kind.values)
def test_no_kind_of_operation_runs_for_someone_who_has_left(
    task, agent, owner, teammate, carried_out, kind
):
    agent.ends()
    operation = actions.request_operation(task, Operation.Kind(kind), by=teammate)
    # It holds the work tree already, and only its job has yet to run.
    assert operation.status == "running"
    teammate.memberships.all().delete()
    drain()
    assert (carried_out, fresh(operation).status) == ([], "failed")
    assert "Teammate is no longer a member" in fresh(operation).error
    assert (fresh(task).status, task.claims.count()) == ("idle", 0)


def test_losing_write_access_withdraws_only_what_writes(
    task, agent, on_github, teammate, carried_out
):
    push = push_task(task, by=teammate)
    sync.sync_task(task, by=teammate)
    RepositoryAccess.objects.update(can_write=False)
    agent.ends()
    drain()
    assert carried_out == ["sync"]
    assert "no longer has write access to app" in fresh(push).error


def test_access_that_ends_while_a_sandbox_is_built_stops_the_operation(
    task, agent, teammate, carried_out, monkeypatch
):
    def build(task, operation):
        teammate.memberships.all().delete()
        return []

    monkeypatch.setattr("tasks.operations.sandbox.wake_or_build", build)
    agent.ends()
    push = push_task(task, by=teammate)
    drain()
    assert (carried_out, fresh(push).status) == ([], "failed")


def test_a_turn_that_is_starting_is_withdrawn_by_its_job(session, agent, teammate):
    agent.ends()
    message = send_message(session, "Delete it all", by=teammate)
    teammate.memberships.all().delete()
    drain()
    assert fresh(message).outcome == "failed"
    assert "Teammate is no longer a member" in fresh(message).error
    assert not session.task.sandboxes.exists()


def test_work_goes_on_if_access_comes_back_before_it_is_withdrawn(
    task, agent, teammate, carried_out
):
    sync.sync_task(task, by=teammate)
    set_active(teammate, False)
    agent.ends()
    set_active(teammate, True)
    drain()
    assert carried_out == ["sync"]


def test_nobody_commits_in_the_name_of_an_owner_who_has_left(task, session, owner, teammate):
    play(session)
    send_message(session, "Mine now", by=teammate)
    play(session)
    remove_member(teammate.memberships.get(), by=owner)
    assert fresh(task).owner == teammate
    finish(push_task(task, by=owner))
    assert fresh(task).owner == owner


def test_a_withdrawn_message_gives_the_task_back(task, session, owner, teammate):
    begin(session)
    send_message(session, "Mine now", by=teammate)
    remove_member(teammate.memberships.get(), by=owner)
    drain()
    assert fresh(task).owner == owner


def test_a_job_cannot_ask_in_the_name_of_someone_who_has_left(task, session, owner, teammate):
    teammate.memberships.all().delete()
    with pytest.raises(PermissionDenied, match="no longer a member"):
        send_message(session, "Fix the checks", by=teammate)
    assert (fresh(task).owner, session.turns.count()) == (owner, 1)


@pytest.mark.parametrize("arguments", [{"release": True}, {"for_reader": True}])
def test_what_foundry_asks_for_by_itself_outlasts_the_owner(
    task, agent, teammate, carried_out, arguments
):
    actions.request_operation(task, Operation.Kind.REBUILD, **arguments, by=teammate)
    teammate.memberships.all().delete()
    agent.ends()
    drain()
    assert carried_out == ["rebuild"]
    assert AuditEntry.objects.get(action="sandbox.rebuilt").actor == ""


def test_a_server_administrator_loses_only_what_they_asked_for_as_a_member(
    task, agent, owner, carried_out
):
    sync.sync_task(task, by=owner)
    owner.memberships.all().delete()
    push_task(task, by=owner)
    agent.ends()
    drain()
    assert carried_out == ["push"]


@pytest.mark.parametrize("why", LOSSES)
def test_a_shell_ends_with_its_persons_access(on_github, task, teammate, why):
    OpenShell.objects.create(user=teammate, task_id=task.pk, organization_id=task.organization_id)
    assert end_shells_of_former_members() == 0
    LOSSES[why](teammate)
    assert end_shells_of_former_members() == 1


def test_my_push_is_not_withdrawn_with_somebody_elses(task, agent, owner, teammate, carried_out):
    push_task(task, by=teammate)
    mine = push_task(task, by=owner)
    remove_member(teammate.memberships.get(), by=owner)
    agent.ends()
    drain()
    assert fresh(mine).status == "done"


def test_a_merge_that_github_has_taken_on_is_seen_through(task, agent, teammate, carried_out):
    agent.ends()
    merge = actions.request_operation(task, Operation.Kind.MERGE_PULL, by=teammate)
    Operation.objects.update(result={"request": "pending-at-github"})
    teammate.memberships.all().delete()
    drain()
    assert fresh(merge).status == "done"


def test_the_sweep_leaves_a_quiet_task_as_it_is(task, agent, teammate):
    send_message(agent.turn.session, "Next", by=teammate)
    before = TaskSummary.objects.get().updated_at
    assert (withdraw_forbidden_work(task.pk), TaskSummary.objects.get().updated_at) == (0, before)
