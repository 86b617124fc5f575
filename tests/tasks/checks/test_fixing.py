import pytest

from foundry.core.errors import Conflict
from tasks.checks.fixing import send_to_agent
from tasks.checks.runs import end_run
from tasks.models import Changeset, FollowUp
from tasks.turns.messages import send_message, withdraw_message
from tests.support.jobs import drain
from tests.support.tasks import begin, events, fresh, play
from tests.tasks.checks.conftest import checked, configure, standing
from tests.tasks.pulls.conftest import api_of

TREE = "b" * 40


def test_failures_go_to_the_agent_up_to_the_count(work, owner):
    task = work.task
    configure(task, "echo 3 is not 4; test -e ~/mended", after_turns=True, fixes=2)
    work.say()
    work.finish("echo five >>app.py")
    assert (work.turn.author, work.turn.status) == (owner, "running")
    assert "exit code 1" in work.turn.text
    assert "> 3 is not 4" in work.turn.text

    work.finish("echo six >>app.py")
    work.finish("echo seven >>app.py")
    assert (work.session.turns.count(), work.turn.status) == (4, "ended")
    assert "still fails after 2 tries" in standing(task).run.not_sent
    assert "still fails after 2 tries" in events(work.session, "notice")[-1]["text"]
    assert owner.notifications.filter(kind="fixing_stopped").exists()

    work.say("Look at the sum")
    work.finish("echo eight >>app.py")
    work.finish("touch ~/mended")
    assert standing(task).passed


def test_a_click_sends_it_once_and_has_it_run_again(work, owner, teammate):
    run = checked(work.task, "test -e mended")
    assert work.session.turns.count() == 1

    answers = [api_of(each)("POST", f"/check-runs/{run.pk}/send") for each in (teammate, owner)]
    assert [each.json() for each in answers] == [{"message": str(work.turn.pk)}] * 2
    assert work.turn.author == teammate

    checked_before = work.task.check_runs.count()
    drain()
    work.finish("touch mended")
    assert work.task.check_runs.count() == checked_before + 1
    assert standing(work.task).passed


def ends(task, status="failed"):
    """A run on the present files comes to that end."""
    Changeset.objects.update_or_create(task=task, defaults={"new": TREE})
    started = {"tree": TREE, "started_at": task.created_at}
    run = task.check_runs.create(author=task.owner, command="make", **started)
    end_run(run, status, exit_code=1)
    return fresh(run)


def test_a_pass_starts_the_count_anew(task, session):
    configure(task, "make", fixes=1)
    play(session)
    assert ends(task).sent
    play(session)
    assert not ends(task).sent
    ends(task, "passed")
    assert ends(task).sent


@pytest.mark.parametrize(
    "case", ["came first", "was stopped", "plan mode", "pull request", "member"]
)
def test_it_talks_over_nobody(task, session, owner, teammate, case):
    configure(task, "make", fixes=5)
    play(session, outcome="cancelled" if case == "was stopped" else "done")
    if case == "came first":
        send_message(session, "Wait", by=owner)
    elif case == "plan mode":
        task.sessions.update(mode="plan")
    elif case == "pull request":
        FollowUp.objects.create(task=task, fixer=owner)
    elif case == "member":
        type(task).objects.update(owner=teammate)
        teammate.memberships.all().delete()
    turns = session.turns.count()

    assert case in ends(task).not_sent
    assert session.turns.count() == turns


def test_a_withdrawn_failure_can_be_sent_again_but_not_a_stale_one(task, session, owner):
    configure(task, "make")
    begin(session)
    run = ends(task)
    withdraw_message(first := send_to_agent(run, session, by=owner), by=owner)
    withdraw_message(second := send_to_agent(run, session, by=owner), by=owner)
    assert first != second

    Changeset.objects.update(new="c" * 40)
    with pytest.raises(Conflict, match="stale"):
        send_to_agent(run, session, by=owner)
