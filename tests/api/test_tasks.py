"""What a task's page does, through the API. tests/live has what needs a real agent."""

from uuid import uuid4

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from tasks.core.selectors import draft_key, draft_of
from tasks.creation.actions import create_task
from tasks.models import Turn
from tests.support.tasks import begin, events, finish, fresh, play
from tests.tasks.review.conftest import get, tree  # noqa: F401
from users.actions.workspace import save_draft


def upload(caller, name="notes.txt"):
    file = SimpleUploadedFile(name, b"words")
    return caller.client.post("/api/v1/attachments", {"file": file}).json()["id"]


def test_tasks_are_filtered(as_owner, task, repository, teammate):
    other = create_task(repository, "Upgrade Django", by=teammate)
    for query, expected in {
        "status=active": [other, task],
        "status=failed": [],
        "q=LOGIN+fix": [task],
        "owner=Teammate@example.com": [other],
        f"branch={task.branch}": [task],
        f"id={str(other.pk)[:13].upper()}": [other],
        f"repo={uuid4()}": [],
    }.items():
        found = [each["id"] for each in as_owner.items(f"/orgs/acme/tasks?{query}")]
        assert found == [str(each.pk) for each in expected], query
    assert as_owner.refusal("GET", "/orgs/acme/tasks?id=xyz")[1].startswith("id: ")


def test_a_message_takes_files_and_comments_and_leaves_the_draft(as_owner, owner, session):
    path = f"/sessions/{session.pk}"
    save_draft(draft_key(session), "Typed in the browser", by=owner)
    comment = as_owner("POST", f"{path}/comments", path="src/a.py", start=3, text="Why?")
    body = {"text": "See", "attachments": [upload(as_owner), comment["id"]]}
    sent, repeat = (
        as_owner("POST", f"{path}/messages", headers={"Idempotency-Key": "k"}, **body) for _ in "12"
    )
    assert sent == repeat
    attached = Turn.objects.get(pk=sent["id"]).attachments
    assert [each["name"] for each in attached] == ["notes.txt", "a.py:3"]
    assert as_owner.send("GET", f"/messages/{sent['id']}/attachments/0")["Content-Length"] == "5"
    assert draft_of(owner, draft_key(session)).text == "Typed in the browser"


def test_an_unknown_attachment_sends_and_loses_nothing(as_owner, as_teammate, task, session):
    mine, theirs = upload(as_owner), upload(as_teammate)
    new = {"repo": str(task.repository_id), "prompt": "Hi", "text": "Hi"}
    for path in (f"/sessions/{session.pk}/messages", "/orgs/acme/tasks"):
        assert as_owner.refusal("POST", path, **new, attachments=[mine, theirs])[0] == 400
    assert (Turn.objects.count(), as_owner.items("/attachments")[0]["id"]) == (1, mine)
    created = as_owner("POST", "/orgs/acme/tasks", **new, attachments=[mine])
    assert len(Turn.objects.get(session=created["active_session"]).attachments) == 1
    as_teammate("DELETE", f"/attachments/{theirs}")
    assert as_teammate.items("/attachments") == as_owner.items("/attachments") == []


def test_a_session_changes_wholly_or_not_at_all(as_owner, session):
    path = f"/sessions/{session.pk}"
    assert as_owner.refusal("PATCH", path, title="Lost", mode="reckless")[0] == 400
    assert fresh(session).title != "Lost"
    changed = as_owner("PATCH", path, title="Review", model="opus", mode="plan")
    assert (changed["title"], changed["model"], changed["mode"]) == ("Review", "opus", "plan")
    assert changed["running"]["text"] == "Fix the login page"


def test_notifications_and_sessions_are_marked(as_owner, owner, session):
    play(session)
    (notification,) = as_owner.items("/notifications")
    as_owner("POST", "/notifications/read", newest=notification["id"])
    assert as_owner.items("/notifications")[0]["read"]
    for verb, unread in (("unread", True), ("read", False)):
        as_owner("POST", f"/sessions/{session.pk}/{verb}")
        assert owner.session_states.get().unread == unread


def test_a_permission_is_answered_with_one_of_its_options(as_owner, session):
    path = f"/permissions/{begin(session).asks_permission().pk}"
    for unclear in ({}, {"allow": False, "option": "always"}, {"option": "never"}):
        assert as_owner.refusal("POST", path, **unclear)[0] == 400
    as_owner("POST", path, option="always")
    assert events(session, "answer")[0]["label"] == "Always allow"


def test_a_retry_mends_the_base(as_owner, task, session):
    failed = play(session, outcome="failed", error="There is no such branch.")
    as_owner("POST", f"/messages/{failed.pk}/retry", base="develop")
    assert (fresh(task).base, session.turns.count()) == ("develop", 2)


def test_jobs_are_withdrawn_and_dismissed(as_owner, task, session):
    waiting = f"/jobs/{as_owner('POST', f'/tasks/{task.pk}/sync')['job']}"
    as_owner("DELETE", waiting)
    assert as_owner("GET", waiting)["error"] == "It was withdrawn."
    play(session)
    job = as_owner("POST", f"/tasks/{task.pk}/push")["job"]
    finish(task.operations.get(pk=job), "It was refused.")
    assert fresh(task).error == "It was refused."
    as_owner("POST", f"/jobs/{job}/dismiss")
    assert fresh(task).error == ""


def test_files_are_listed_read_compared_and_reverted(as_owner, task, tree):  # noqa: F811
    path = f"/tasks/{task.pk}"
    tree.base(r"printf 'a\r\n' > 'old é.txt'")
    tree.edit(r"printf 'b\r\n' > 'old é.txt'; printf '\0\1' > new.bin")
    assert as_owner.items(f"{path}/files") == ["new.bin", "old é.txt"]
    assert as_owner.send("GET", f"{path}/file?path=new.bin").content == b"\0\1"
    assert as_owner.refusal("GET", f"{path}/file?path=../secret")[0] == 404
    diff = as_owner.send("GET", f"{path}/diff").text
    assert "+++ b/old é.txt\t\n@@ -1 +1 @@\n-a\r\n+b\r\n" in diff
    assert "GIT binary patch" not in diff
    assert "GIT binary patch" in as_owner.send("GET", f"{path}/diff?binary=true").text
    job = as_owner("POST", f"{path}/revert", path="new.bin")["job"]
    assert task.operations.get(pk=job).arguments == {"path": "new.bin"}


def test_a_file_and_a_patch_are_given_whole_or_refused(as_owner, task, tree, monkeypatch):  # noqa: F811
    tree.base("touch README")
    tree.edit("seq 3 >a.txt")
    for route, limit, cause in (
        ("file?path=a.txt", "tasks.review.blobs.LARGEST_TEXT", "is over the limit"),
        ("diff", "tasks.git.patch_export.LARGEST_PATCH", "Push the branch and fetch it"),
    ):
        path = f"/tasks/{task.pk}/{route}"
        whole = as_owner.send("GET", path).content
        monkeypatch.setattr(limit, len(whole))
        assert as_owner.send("GET", path).content == whole
        monkeypatch.setattr(limit, len(whole) - 1)
        assert cause in as_owner.refusal("GET", path)[1]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("[" * 100_000, "nested more than 20 deep"),
        ("[" * 30 + "]" * 30, "nested more than 20 deep"),
        ('{"checks": [NaN]}', "NaN is not a number"),
        (f'{{"checks": [{2**63}]}}', "checks.0: Input should be less than"),
    ],
    ids=["bottomless", "deep", "NaN", "huge"],
)
def test_awkward_json_is_refused_with_its_cause(as_owner, task, body, cause):
    response = as_owner.client.post(f"/api/v1/tasks/{task.pk}/pull/fix", body, "application/json")
    assert (response.status_code, cause in response.json()["detail"]) == (400, True)
