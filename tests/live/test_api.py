import json
from contextlib import contextmanager

import pytest

from tests.live.steering import HOLD, finished, release, wait_until_held
from tests.support.site import said


def call(site, method, path, body=None, *, by=None, **options):
    return site.request(method, f"/api/v1{path}", body, (by or site.owner).token, **options)


def refusal(response):
    assert list(response.json()) == ["detail"]
    return response.status_code, response.json()["detail"]


@contextmanager
def stream(site, task, query="", **options):
    def events(lines):
        for line in lines:
            if line.startswith(b"id: "):
                event = json.loads(next(lines).removeprefix(b"data: "))
                assert event["seq"] == int(line[4:])
                yield event

    path = f"/sessions/{task.session}/stream{query}"
    with call(site, "GET", path, stream=True, **options) as response:
        assert response.headers["Content-Type"] == "text/event-stream"
        assert response.headers["X-Accel-Buffering"] == "no"
        yield events(response.iter_lines(chunk_size=None))


def up_to_turn_end(events):
    for event in events:
        yield event
        if event["kind"] == "turn_end":
            return


@pytest.fixture
def failed(site):
    """A task that has no agent, since its base does not exist."""
    task = site.task("Nothing", base="missing")
    task.turn(outcome="failed")
    return task


def remove(site, person):
    members = f"/orgs/{site.slug}/members"
    ids = {member["email"]: member["id"] for member in site.owner.get(members)["items"]}
    assert call(site, "DELETE", f"{members}/{ids[person.email]}").status_code == 204


def test_bad_input_is_refused_with_its_cause(site, failed):
    tasks, session = f"/orgs/{site.slug}/tasks", f"/sessions/{failed.session}"
    new = {"repo": failed.state()["repo"], "prompt": "Fix it"}
    for method, path, body, status, cause in [
        ("POST", tasks, None, 400, "required"),
        ("POST", tasks, {}, 400, "repo: Field required; prompt"),
        ("POST", tasks, [], 400, ""),
        ("POST", tasks, new | {"prompt": " "}, 400, "Describe the task"),
        ("POST", tasks, new | {"agent": "clippy"}, 400, "claude, codex, opencode"),
        ("POST", tasks, new | {"base": "--force"}, 400, "not a valid branch"),
        ("POST", tasks, new | {"repo": "nonsense"}, 404, "does not exist"),
        ("GET", f"{tasks}?after=nonsense", None, 400, "cursor"),
        ("GET", "/tasks/nonsense", None, 404, "does not exist"),
        ("PUT", f"/tasks/{failed.id}", {}, 405, "method"),
        ("POST", f"/tasks/{failed.id}/merge", {"method": "octopus"}, 400, "merge, squash"),
        ("GET", f"/tasks/{failed.id}/rescued-work", None, 404, "does not exist"),
        ("POST", f"{session}/messages", {"text": 1}, 400, "text"),
        ("POST", f"{session}/messages", {"text": "x" * 100_001}, 400, "the limit is 100,000"),
        ("GET", f"{session}/events?after=-1", None, 400, "sequence number"),
        ("GET", f"{session}/stream?after={10**30}", None, 400, "sequence number"),
        ("DELETE", session, None, 409, "only session"),
    ]:
        found, detail = refusal(call(site, method, path, body))
        assert (found, cause in detail) == (status, True), (path, detail)
    assert refusal(call(site, "POST", tasks, data="{"))[0] == 400
    assert len(failed.events("user_message")) == 1


@pytest.mark.parametrize("body", [None, {}])
def test_a_body_with_nothing_to_say_may_be_absent_or_empty(site, failed, body):
    created = call(site, "POST", f"/tasks/{failed.id}/sessions", body)
    assert (created.status_code, created.json()["status"]) == (201, "idle")
    assert call(site, "POST", f"/sessions/{failed.session}/cancel", body).status_code == 202
    for verb in ("push", "sync", "merge"):
        accepted = call(site, "POST", f"/tasks/{failed.id}/{verb}", body)
        assert accepted.status_code == 202
        assert "no files yet" in finished(site.owner, accepted.json(), "failed")["error"]
    finished(site.owner, call(site, "POST", f"/tasks/{failed.id}/archive", body).json())
    assert refusal(call(site, "POST", f"/tasks/{failed.id}/push", body))[0] == 409


def test_a_task_is_renamed_taken_over_listed_and_audited(site, failed):
    title = {"title": "Half \ud83d of\x00it"}
    assert call(site, "PATCH", f"/tasks/{failed.id}", title).json()["title"] == "Half � of�it"
    assert site.teammate.post(f"/tasks/{failed.id}/take-over")["owner"] == site.teammate.email
    assert failed.url == f"{site.url}/tasks/{failed.id}/"
    summaries = site.owner.get(f"/orgs/{site.slug}/tasks")["items"]
    listed = {each["id"]: (each["branch"], each["status"]) for each in summaries}
    assert listed[failed.id] == (failed.branch, "failed")
    entries = site.owner.get(f"/orgs/{site.slug}/audit")["items"]
    latest = next(entry for entry in entries if entry["subject_id"] == failed.id)
    assert (latest["action"], latest["actor"]) == ("task.taken_over", site.teammate.email)


def test_waiting_messages_are_answered_once_as_edited_or_not_at_all(site):
    task = site.task(HOLD)
    path, once = f"/sessions/{task.session}/messages", {"Idempotency-Key": "k"}
    first, repeat = (call(site, "POST", path, {"text": "[[say A]]"}, headers=once) for _ in "12")
    assert (first.status_code, first.json()) == (202, repeat.json())
    edited = call(site, "PATCH", f"/messages/{first.json()['id']}", {"text": "[[say Edited.]]"})
    assert edited.json()["text"] == "[[say Edited.]]"
    withdrawn = task.send("[[say Withdrawn.]]")
    assert call(site, "DELETE", f"/messages/{withdrawn['id']}").status_code == 204
    assert task.turn(1, "cancelled")[0]["text"] == "[[say Withdrawn.]]"

    wait_until_held(task)
    release(task)
    assert said(task.turn(3)) == "Edited."
    assert (task.state()["status"], len(task.events("turn_end"))) == ("idle", 3)


def test_the_stream_gives_what_is_stored_then_what_is_live_and_resumes(site):
    task = site.task(f"{HOLD} [[stream 100 0.3]]")
    wait_until_held(task)
    with stream(site, task) as events:
        stored = next(events)
        release(task)
        streamed = [stored, *up_to_turn_end(events)]
    assert streamed == task.events()
    with stream(site, task, "?after=3") as events:
        assert list(up_to_turn_end(events)) == streamed[3:]
    with stream(site, task, "?after=3", headers={"Last-Event-ID": "5"}) as events:
        assert list(up_to_turn_end(events)) == streamed[5:]
    end = site.owner.get(f"/sessions/{task.session}/events?after={streamed[-1]['seq']}")
    assert end == {"items": [], "next": None}


def test_the_stream_ends_when_its_reader_leaves_the_organization(site, failed):
    leaver = site.member("leaver@example.com")
    with stream(site, failed, by=leaver) as events:
        assert list(up_to_turn_end(events)) == failed.events()
        remove(site, leaver)
        failed.send("Not for them")
        assert list(events) == []
