"""How the results of CI are read, and when automatic fixing acts on them."""

import pytest

from githubdata.models import Check
from organizations.models import TaskSummary
from tasks.pulls import auto_fix
from tests.support.jobs import drain
from tests.tasks.pulls.conftest import api_of
from tests.tasks.pulls.test_auto_fix import end_round, messages, played_turns, settle  # noqa: F401
from tests.tasks.pulls.test_checks import tab


def verdict(project):
    project.catch_up()
    return TaskSummary.objects.get().checks


@pytest.fixture
def fixed(project, pull, owner):
    auto_fix.start_fixing(project.session, by=owner)
    settle(project)
    return pull


def test_only_success_neutral_and_skipped_let_the_checks_pass(project, pull):
    project.github.check(pull, "lint", "success")
    run, verdicts = project.github.check(pull, "tests"), {}
    for conclusion in ("neutral", "skipped", "cancelled", "stale", "new", "action_required"):
        project.github.update_check(pull, run, conclusion)
        verdicts[conclusion] = verdict(project)
    assert list(verdicts.values()) == ["success"] * 2 + ["failure"] * 3 + ["pending"]


def test_a_cancelled_job_says_so_and_goes_to_the_agent_after_those_that_failed(project, fixed):
    for number in range(5):
        project.github.check(fixed, f"shard {number}", "cancelled", log="Still running")
    project.github.check(fixed, "tests", "failure", log="1 failed")
    settle(project)

    assert "Cancelled" in tab(project)
    (text,) = messages(project)
    assert text.index("> 1 failed") < text.index("time limit") < text.index("> Still running")


def test_namesakes_in_two_workflows_or_for_two_events_all_show(project, pull, owner):
    project.github.check(pull, "build", "failure", log="No", workflow="Docs")
    project.github.check(pull, "build", "failure", log="No", event="push")
    project.github.check(pull, "build", "success", log="Yes")

    assert verdict(project) == "failure"
    assert "Docs / build" in tab(project)
    shown = api_of(owner)("GET", f"/tasks/{project.task.pk}/pull").json()["pull"]["checks"]
    assert sorted((each["workflow"], each["name"], each["state"]) for each in shown) == [
        ("CI (pull_request)", "build", "success"),
        ("CI (push)", "build", "failure"),
        ("Docs", "build", "failure"),
    ]


def test_without_leave_to_read_workflows_no_failure_is_hidden(project, pull):
    project.github.down(403, "Resource not accessible by integration", matching="actions/runs")
    project.github.check(pull, "build", "failure", log="No", workflow="Docs")
    project.github.check(pull, "build", "success", log="Yes")
    assert verdict(project) == "failure"


def test_a_later_run_of_a_workflow_replaces_the_one_that_it_cancelled(project, pull):
    project.github.check(pull, "test (${{ matrix.os }})", "cancelled", log="")
    project.github.check(pull, "test (linux)", "success", log="", suite=2)
    assert verdict(project) == "success"


@pytest.mark.parametrize(
    ("progress", "expected", "words"),
    [
        ({"status": "in_progress"}, "pending", "running"),
        ({"conclusion": "action_required"}, "pending", "Waits for a person"),
        ({"conclusion": "startup_failure"}, "failure", "Could not start"),
    ],
)
def test_a_workflow_counts_while_it_has_no_job(project, pull, progress, expected, words):
    project.github.check(pull, "lint", "success", log="")
    assert verdict(project) == "success"
    project.github.workflow(pull, "Release", **progress)
    assert verdict(project) == expected
    assert words in tab(project)


def test_a_round_waits_for_a_job_that_needs_another(project, fixed):
    project.github.check(fixed, "build", "failure", log="No")
    project.github.workflow(fixed, status="in_progress")
    settle(project)
    assert messages(project) == []

    project.github.check(fixed, "report", "failure", log="No")
    project.github.workflow(fixed, conclusion="failure")
    settle(project)
    assert [text.count("Failed check:") for text in messages(project)] == [2]


def test_a_check_that_starts_after_the_failure_does_not_stall_it(project, fixed):
    project.github.check(fixed, "build", "failure")
    project.catch_up()
    late = project.github.check(fixed, "report")
    settle(project)
    project.github.update_check(fixed, late, "success")
    settle(project)
    assert len(messages(project)) == 1


@pytest.mark.parametrize("same_id", [False, True])
def test_a_rerun_that_fails_again_is_another_round(project, fixed, same_id):
    run = project.github.check(fixed, "tests", "failure")
    settle(project)
    end_round(project)

    if same_id:
        project.github.update_check(fixed, run, "failure")
    else:
        project.github.check(fixed, "tests", "failure")
    settle(project)
    end_round(project)
    project.github.check(fixed, "lint", "success")
    settle(project)

    assert len(messages(project)) == 2


@pytest.mark.parametrize("held", [{"status": "waiting"}, {"conclusion": "action_required"}])
def test_a_check_that_waits_for_approval_is_neither_awaited_nor_sent(project, fixed, held):
    project.github.check(fixed, "deploy", log="", **held)
    project.github.check(fixed, "tests", "failure", log="1 failed")
    settle(project)

    (text,) = messages(project)
    assert ("tests" in text, "deploy" in text) == (True, False)


def test_a_status_that_never_ends_is_awaited_for_ten_minutes(project, fixed):
    project.github.status(fixed, "ci/hold", "pending", "On hold")
    project.github.check(fixed, "tests", "failure")
    project.catch_up()
    drain(ahead=9 * 60)
    assert messages(project) == []
    drain(ahead=10 * 60)
    assert len(messages(project)) == 1


def test_what_an_earlier_release_stored_is_read_again_but_not_sent_again(project, fixed):
    project.github.check(fixed, "tests", "failure")
    project.github.check(fixed, "slow", "cancelled")
    settle(project)
    end_round(project)
    Check.objects.update(ended_at=None, outcome="")
    Check.objects.filter(name="slow").update(state="neutral")
    stored = Check.objects.first().pull
    del stored.etags["workflow"]
    stored.save()

    settle(project)

    assert (Check.objects.get(name="slow").state, len(messages(project))) == ("failure", 1)
