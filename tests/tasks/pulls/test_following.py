"""A task keeps to its pull request: which one it is, where it goes, and where it comes from."""

import pytest

from githubdata.pulls import store_pull
from tasks.git import GitError
from tasks.operations import ready
from tasks.operations.sync import sync_task
from tasks.pulls import actions
from tasks.turns.messages import approve_plan
from tasks.turns.sessions import create_session
from tasks.workspace.remotes import remote_of
from tests.support.github.routing import Refusal
from tests.support.jobs import drain
from tests.support.tasks import fresh
from tests.tasks.pulls.conftest import api_of, ended, page_of


def store(project, pull):
    store_pull(project.row, project.github.show.pull(pull, full=True))


def two_of_one_branch(project, **fields):
    github = project.github
    github.push(project.web, "release", {"release.txt": "Release\n"})
    first = project.adopt(**fields)
    second = github.open_pull(project.web, first.head, by=project.alice, base="release", **fields)
    store(project, second)
    return first, second


def test_a_retried_merge_leaves_the_branchs_other_pull_request_alone(project, owner):
    first, second = two_of_one_branch(project)

    def merge_and_fail(request):
        project.github.merge(first, by=project.alice)
        raise Refusal(502)

    project.github.on_request(merge_and_fail, matching="PUT .*/merge", times=1)
    operation = actions.merge(project.task, sha=first.head_sha, by=owner)
    drain()
    store(project, first)

    assert ended(operation, ahead=60).result["summary"] == "Merged #1 into main."
    assert not second.merged_at


def test_a_stale_page_or_a_waiting_request_does_not_reach_the_other_one(project, owner):
    first, second = two_of_one_branch(project, draft=True)
    task, page, api = project.task, page_of(owner), api_of(owner)
    for path in (f"/tasks/{task.pk}/pull/merge/", f"/sessions/{project.session.pk}/state/"):
        assert 'name="number" value="1"' in page.get(path).text
    waiting = ready.mark_ready(task, by=owner)
    project.github.close_pull(first)
    store(project, first)

    assert "#1 is closed already" in ended(waiting, "failed").error
    for path in (f"/tasks/{task.pk}/merge", f"/tasks/{task.pk}/pull/ready"):
        assert "is now #2, not #1" in api("POST", path, number=1).json()["detail"]
        assert "is now #2, not #1" in page.post(f"{path}/", {"number": 1}).text
    assert second.draft

    page.post(f"/tasks/{task.pk}/pull/ready/", {"number": 2})
    drain()
    assert not second.draft


def test_sync_and_changes_follow_a_new_base(project, clone, owner):
    github = project.github
    github.push(project.web, "stack", {"below.txt": "Below\n"})
    pull = project.adopt(base="stack")
    run = clone(project.task)
    github.push(project.web, "main", {"later.txt": "Later\n"})

    github.edit(pull, base="main")
    project.catch_up()
    ended(sync_task(project.task, by=owner))

    task = fresh(project.task)
    assert task.base == "main"
    assert [file["path"] for file in task.changeset.files] == ["change.txt"]
    run("test -e later.txt; test $(git config foundry.base) = main")


def test_every_session_of_a_fork_asks_unless_told_otherwise(project, owner):
    project.adopt(fork=project.github.fork(project.web, project.stranger))
    assert create_session(project.task, by=owner).mode == "ask"
    assert create_session(project.task, mode="auto", by=owner).mode == "auto"

    session = create_session(project.task, mode="plan", by=owner)
    plan = session.turns.create(author=owner, mode="plan", status="ended", outcome="done")
    assert approve_plan(plan, by=owner).mode == "ask"


def test_git_gets_the_authorities_that_the_api_trusts(project, pull, tmp_path, monkeypatch):
    bundle = tmp_path / "0a1b2c3d.0"
    bundle.write_text("Certificates")
    for path in (bundle, tmp_path):
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(path))
        assert remote_of(project.task, write=False).ca_bundle == b"Certificates"

    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "gone"))
    with pytest.raises(GitError, match="REQUESTS_CA_BUNDLE cannot be read"):
        remote_of(project.task, write=False)
