"""Turns, requests and jobs that the release began are finished by today's code."""

from tests.support.repositories import git
from tests.support.site import said
from tests.upgrade.model import PARTS, WORDS_PER_PART


def test_the_running_turn_ends_with_no_event_lost_or_doubled(home):
    task = home.tasks["running"]

    events = task.turn()

    words = "".join(f"w{number} " for number in range(PARTS * WORDS_PER_PART))
    assert said(events) == f"{words}Finished."
    assert home.model.streams_begun == 1
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    kinds = [event["kind"] for event in events]
    assert (kinds.count("user_message"), kinds.count("turn_end")) == (1, 1)
    calls = {event["call"]: event["status"] for event in events if event["kind"] == "tool_call"}
    assert list(calls.values()) == ["done"]
    assert task.changes()["ran.txt"]["additions"] == 1


def test_an_open_permission_can_be_answered_and_the_work_behind_it_follows(home):
    owner, task = home.site.owner, home.tasks["asking"]
    assert task.state()["status"] == "needs_input"

    owner.post(f"/permissions/{home.open_permission}", allow=True)

    assert said(task.turn(2)) == "Written."
    assert said(task.turn(3)) == "Next."
    assert "late.txt" in home.model.log_path.read_text()
    task.finish(home.waiting_push)
    assert git(task.remote, "show", f"{task.branch}:second.txt") == "Second"


def test_a_queued_message_runs_once_although_it_is_sent_again(home):
    task = home.tasks["in review"]
    path, key = f"/api/v1/sessions/{task.session}/messages", {"Idempotency-Key": "once"}
    assert said(task.turn(3)) == "Once."

    again = home.site.request("POST", path, home.repeated_message, task.person.token, headers=key)

    assert again.json()["id"] == home.queued_message


def test_a_queued_webhook_is_processed(home):
    rows = home.released_tables["githubdata.Receipt"]["rows"]
    (waiting,) = (key for key, row in rows.items() if row["outcome"] == "waiting")

    outcome = home.site.query(f"SELECT outcome FROM githubdata_receipt WHERE id = {waiting}")

    assert outcome == [("processed",)]


def test_no_job_gives_up(home):
    home.site.settle()
    assert home.site.query("SELECT name, error FROM core_job WHERE status = 'failed'") == []
