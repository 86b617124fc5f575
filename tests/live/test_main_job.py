import base64
import re

import pytest

from tests.live.steering import HOLD, asked, disk_of, printed, release, wait_until_held
from tests.support.main_job import run_main_job
from tests.support.site import said
from tests.support.visitor import Visitor

PIXEL = base64.b64decode(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR4"
    "2mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg=="
)


@pytest.mark.parametrize("agent", ["claude", "codex", "opencode"])
def test_each_agent_takes_a_description_to_a_pushed_branch(site, agent):
    run_main_job(site, agent)


def test_an_agent_that_asks_does_only_what_is_allowed(site):
    task = site.task("[[write yes.txt a]] [[write no.txt b]]", agent="claude", mode="ask")
    first = asked(task)
    assert task.state()["status"] == "needs_input"
    site.teammate.post(first, allow=True)
    late = site.request("POST", f"/api/v1{first}", {"allow": False}, site.owner.token)
    assert (late.status_code, "already answered" in late.json()["detail"]) == (409, True)
    site.owner.post(asked(task, number=2), allow=False)
    task.turn()
    assert list(task.changes()) == ["yes.txt"]
    notifications = site.owner.get("/notifications")["items"]
    kinds = [(each["kind"], each["read"]) for each in notifications if each["task"] == task.id]
    assert kinds == [("agent_finished", False), *[("needs_input", True)] * 2]


def test_a_plan_changes_nothing_until_it_is_approved(site):
    task = site.task("[[write early.txt a]] [[say First this, then that.]]", mode="plan")
    plan = task.turn()
    assert task.changes() == {}
    site.owner.post(f"/messages/{plan[-1]['turn']}/approve")
    assert task.turn(2)[0]["text"] == "The plan is approved. Carry it out."
    assert task.state()["sessions"][0]["mode"] != "plan"


def test_two_sessions_share_the_files_one_turn_at_a_time(site):
    task = site.task(f"{HOLD} [[run echo from-the-first > note.txt]]")
    other = site.owner.post(f"/tasks/{task.id}/sessions", agent="claude", mode="auto")["id"]
    wait_until_held(task)
    task.send("[[run cat note.txt]] [[recall]]", session=other)
    assert len(site.owner.get(f"/sessions/{other}")["waiting"]) == 1
    release(task)
    events = task.turn(session=other)
    assert "from-the-first" in printed(events)
    assert "recall: 1 prompts" in said(events)


def test_attachments_reach_the_agent_and_stay_out_of_the_changes(site, model):
    task, visitor = site.task("[[say Ready.]]"), Visitor(site.owner)
    place = f"session:{task.session}"
    visitor.post("attach", place, files={"file": ("my notes.txt", b"attached words")})
    draft = visitor.post("attach", place, files={"file": ("shot.png", PIXEL)})
    ids = re.findall(r'name="attachment" value="(.+?)"', draft.text)
    text = f"{task.id} [[run cat ~/attachments/*notes.txt]]"
    visitor.post("send_message", task.session, text=text, attachment=ids)

    events = task.turn(2)
    assert "attached words" in printed(events)
    assert "data:image/png;base64," in str(model.requests(task.id)[-1])
    assert visitor.get("sent_attachment", events[0]["turn"], 0).content == b"attached words"
    assert task.changes() == {}


def test_ten_megabytes_of_output_leave_the_page_small_and_the_session_usable(site):
    task = site.task("[[run yes 123456789 | head -c 10000000]] [[say Printed.]]")
    events, visitor = task.turn(), Visitor(site.owner)
    assert said(events) == "Printed."
    assert len(visitor.get("session", task.id, task.session).content) < 200_000
    call = next(event for event in events if event["kind"] == "tool_call")
    whole = visitor.get("tool_output", task.session, call["seq"]).text
    assert whole == printed(events)
    assert len(whole) > 10_000
    task.send("[[say Still here.]]")
    assert said(task.turn(2)) == "Still here."


def test_changes_made_outside_a_turn_are_listed_too(site):
    task = site.task("[[say Ready.]]")
    task.turn()
    (disk_of(task) / "workspace/README.md").unlink()
    assert task.changes()["README.md"]["status"] == "deleted"
    (summary,) = [
        each
        for each in site.owner.get(f"/orgs/{site.slug}/tasks")["items"]
        if each["id"] == task.id
    ]
    assert (summary["deletions"], summary["virtual"]) == (1, False)
