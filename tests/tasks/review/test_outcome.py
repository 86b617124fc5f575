"""What Changes shows of a task that is merged or archived, and of what git leaves out."""

import re
from dataclasses import asdict

import pytest
from django.utils import timezone

from sandboxes.models import Sandbox
from tasks import git
from tasks.models import Changeset, LastMerge, Task
from tasks.workspace.kept_patches import keep_patches
from tests.tasks.git.conftest import run


def stay_awake(tree):
    pass


def archive(tree):
    keep_patches(tree.task, tree.shell)
    Task.objects.update(archived_at=timezone.now())


def sleep(tree):
    keep_patches(tree.task, tree.shell)
    Sandbox.objects.update(status=Sandbox.Status.ASLEEP)


@pytest.fixture
def merged(tree):
    tree.base("seq 50 >a.py")
    seen = tree.edit("echo delivered >>a.py")
    tree.base(":")
    assert not tree.edit(":").files
    delivered = {"old": seen.old, "new": seen.new, "files": seen.files, "additions": 1}
    LastMerge.objects.create(task=tree.task, base="main", commit="abcdef1" + "0" * 33, **delivered)
    Task.objects.update(merged_at=timezone.now())
    return tree


def test_an_archived_task_shows_its_diff(tree):
    tree.base("seq 50 >a.py")
    tree.edit("echo kept >>a.py")
    archive(tree)
    assert "This task is archived" in tree.get("changes").text
    lines = tree.content().text
    assert "kept" in lines
    assert "data-shows" not in lines


def test_the_api_gives_an_archived_tasks_diff_as_git_wrote_it(tree, api):
    tree.base(
        "seq 50 >edited; seq 60 99 >gone; seq 100 150 >moved; seq 200 250 >'moved too'\n"
        "echo run >script; echo both >tool; echo file >link; printf 'a\\0' >picture"
    )
    tree.edit(
        "printf 51 >>edited; rm gone link; mv moved 'new name'; chmod +x script tool\n"
        "echo more >>tool; printf 'b\\0' >picture; : >empty; ln -s edited other\n"
        "echo hi >'é \"quoted\"'; echo hi >\"$(printf 'two\\nlines')\"; echo hi >'a b'"
    )
    at = f"/tasks/{tree.task.pk}/diff"
    from_git = api("GET", at).text
    archive(tree)
    assert api("GET", at).text == re.sub("(?m)^similarity index .*\n", "", from_git)

    exact = api("GET", f"{at}?binary=true")
    assert (exact.status_code, "Unarchive" in exact.json()["detail"]) == (409, True)


def test_a_diff_that_was_not_kept_says_so(tree, api):
    tree.base("seq 50 >a.py")
    tree.edit("echo lost >>a.py")
    Task.objects.update(archived_at=timezone.now())
    assert "not kept when the task was archived" in tree.content().text
    patch = api("GET", f"/tasks/{tree.task.pk}/diff").text
    assert patch.endswith("+++ b/a.py\n\\ This diff was not kept when the task was archived.\n")


@pytest.mark.parametrize("then", [stay_awake, sleep, archive])
def test_a_merged_task_shows_what_was_merged_and_offers_no_change_to_it(merged, then):
    then(merged)
    html = merged.get("changes").text
    assert "Merged into main as abcdef1" in html
    for absent in ("No changes", "Revert", "Edit a.py", "Viewed"):
        assert absent not in html
    assert "delivered" in merged.content().text
    assert [change.path for change in merged.get("find").context["found"]] == ["a.py"]


def test_work_that_goes_on_takes_the_place_of_what_was_merged(merged):
    merged.edit("echo next >b.py")
    Task.objects.update(merged_at=None)
    html = merged.get("changes").text
    assert "Revert b.py" in html
    assert "Merged" not in html
    assert "a.py" not in html


def test_a_merge_whose_diff_was_never_stored_is_still_named(get, task):
    Task.objects.update(merged_at=timezone.now(), base="main")
    html = get("changes").text
    assert "Merged into main" in html
    assert "No changes" not in html


def test_a_merged_diff_outlasts_its_objects_and_costs_no_other_diff(merged):
    keep_patches(merged.task, merged.shell)
    (file,) = LastMerge.objects.get().files
    gone = asdict(git.FileChange(**file | {"path": "gone.py", "old_blob": "1" * 40}))
    blob = file["old_blob"]
    run(merged.shell, f"rm -f .git/objects/{blob[:2]}/{blob[2:]}")
    assert "delivered" in merged.content().text
    LastMerge.objects.update(files=[file, gone])
    keep_patches(merged.task, merged.shell)
    assert merged.task.patches.count() == 1


def test_the_api_gives_the_merged_changes_only_when_asked(merged, api):
    at, last = f"/tasks/{merged.task.pk}", LastMerge.objects.get()
    assert api("GET", f"{at}/changes").json()["files"] == []
    assert api("GET", f"{at}/diff").text == ""
    found = api("GET", f"{at}/changes?merged=true").json()
    assert [file["path"] for file in found["files"]] == ["a.py"]
    assert (found["base"], found["tree"]) == (last.old, last.new)
    assert "+delivered" in api("GET", f"{at}/diff?merged=true").text
    assert api("GET", f"{at}/changes?merged=true&commit=abcdef1").status_code == 400
    last.delete()
    assert "no merge" in api("GET", f"{at}/changes?merged=true").json()["detail"]


def test_what_git_cannot_add_is_listed_although_nothing_else_changed(get, api, task):
    left_out = [{"path": "<b>site", "reason": "It is a repository of its own."}]
    state = {"left_out": left_out, "unfinished": "merge", "conflicts": ["a.py"]}
    Changeset.objects.create(task=task, old="1" * 40, new="2" * 40, **state)
    html = get("changes").text
    assert "&lt;b&gt;site" in html
    assert "It is a repository of its own." in html
    assert "No changes yet" not in html
    assert api("GET", f"/tasks/{task.pk}/changes").json() == state | {
        "files": [],
        "truncated": False,
        "base": "1" * 40,
        "tree": "2" * 40,
    }
