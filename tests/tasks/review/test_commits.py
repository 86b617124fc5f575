"""The Commits tab and its API, from the stored list."""

import pytest
from django.utils import timezone

from tasks.models import Changeset, Task
from tests.tasks.git.conftest import run


def commit(sha, **fields):
    people = {"author": "ada@example.com", "author_name": "Ada"}
    words = {"subject": f"Subject {sha[:2]}", "body": "", "at": "2026-01-02T03:04:05+01:00"}
    state = {"parent": "0" * 40, "is_merge": False, "pushed": False}
    return {"sha": sha} | people | words | state | fields


def store(task, commits):
    Changeset.objects.update_or_create(task=task, defaults={"commits": commits})


def test_commits_are_listed_oldest_first_with_whether_each_is_pushed(get, task):
    assert "No commits yet" in get("commits").text
    store(task, [commit("a" * 40, pushed=True), commit("b" * 40, subject="<b>", at="0-99")])
    html = get("commits").text
    assert "2 commits, oldest first · 1 not pushed" in html
    places = [html.index(text) for text in ("Subject aa", "Pushed", "&lt;b&gt;", "Not pushed")]
    assert places == sorted(places)
    assert "not among the task’s own" in get("commits", commit="c" * 40).text


def test_the_api_lists_commits_a_page_at_a_time(api, task):
    commits = [commit(f"{number:02}" * 20) for number in range(51)]
    store(task, commits)
    at = f"/tasks/{task.pk}/commits"
    first = api("GET", at).json()
    assert first["items"] == commits[:50]
    assert api("GET", f"{at}?after={first['next']}").json() == {"items": commits[50:], "next": None}
    assert api("GET", f"{at}?after={'f' * 40}").status_code == 400


@pytest.fixture
def second(tree):
    """The id of the second of two commits, with more work on top."""
    tree.base("echo base >a.py")
    commit = "git add -A; git commit -qm $n -m 'Because <i>'"
    run(tree.shell, f"for n in 1 2; do echo line$n >$n.py; {commit}; done")
    tree.edit("echo later >2.py")
    return run(tree.shell, "git rev-parse HEAD")


def test_a_commit_shows_its_own_diff_and_offers_no_change_to_it(tree, second, api):
    html = tree.get("commits", commit=second).text
    assert "Because &lt;i&gt;" in html
    for absent in ("1.py", "Revert", "Edit 2.py", "Viewed"):
        assert absent not in html
    assert "line2" in tree.content(name="commits", commit=second).text

    at = f"/tasks/{tree.task.pk}"
    files = api("GET", f"{at}/changes?commit={second[:7].upper()}").json()["files"]
    assert [file["path"] for file in files] == ["2.py"]
    assert api("GET", f"{at}/diff?commit={second}").text.endswith("+line2\n")
    assert api("GET", f"{at}/diff?commit={'f' * 40}").status_code == 404
    assert api("GET", f"{at}/diff?commit=--output").status_code == 400

    Task.objects.update(archived_at=timezone.now())
    assert "archived" in tree.get("commits", commit=second).text


def test_a_merge_commit_says_that_it_is_one(get, api, task):
    store(task, [commit("a" * 40, is_merge=True)])
    assert "This is a merge commit" in get("commits", commit="a" * 40).text
    refused = api("GET", f"/tasks/{task.pk}/changes?commit={'a' * 40}")
    assert (refused.status_code, "merge commit" in refused.json()["detail"]) == (409, True)
