"""A merge changes the base by what Changes shows, and the task goes on from there."""

import pytest

from sandboxes.daemon import shell_of
from tasks.operations.rebuild import rebuild_sandbox
from tests.support.jobs import drain
from tests.support.repositories import fresh_clone, git, push_commit
from tests.support.tasks import fresh
from tests.tasks.operations.merging.conftest import drop_last_commit, serve_hook
from tests.tasks.pulls.conftest import page_of

CHANGE_ONE = "sed -i s/one/ONE/ app.py"


@pytest.mark.parametrize("method", ["merge", "squash", "rebase", "fast-forward"])
def test_a_second_merge_delivers_what_came_since_the_first(begin, origin, method):
    job = begin(f"{CHANGE_ONE}; touch extra; git add -A; git commit -qm First; touch more")
    if method != "fast-forward":
        push_commit(origin, {"theirs": "1"})
    first = job.do("merge", method=method, message="Shout")
    assert (first["commit"], job.changes(), job.get()["status"]) == (job.tip(), [], "merged")
    assert job.get()["base_commit"] == job.get()["merged_commit"] == job.tip()
    merges = len(git(origin, "rev-list", "--merges", "main").split())
    assert merges == (method == "merge")

    job.turn("sed -i s/ONE/Uno/ app.py; rm extra")
    assert (job.changes(), job.get()["status"]) == (["app.py", "extra"], "idle")
    second = job.do("merge", method=method, message="Translate")

    assert second["summary"] == f"Merged into main as {job.tip()[:7]}."
    changed = git(origin, "diff", "--name-status", first["commit"], "main")
    assert changed.split() == ["M", "app.py", "D", "extra"]
    assert job.log().count("First") == (method != "squash")


@pytest.mark.parametrize("method", ["merge", "squash", "rebase"])
def test_work_that_goes_on_after_a_merge_on_the_host_is_merged_alone(begin, origin, method):
    job = begin(f"{CHANGE_ONE}; git commit -qam First; touch extra")
    job.do("push")
    push_commit(origin, {"theirs": "1"})
    job.merge_on_host(method)
    git(origin, "branch", "--delete", "--force", job.branch)
    push_commit(origin, {"app.py": "ONE\ntwo\nTHREE\n"})
    job.turn("sed -i s/ONE/Uno/ app.py")
    job.do("revert", path="extra")

    seen = job.changeset().new
    assert job.do("merge", "failed", method="squash", tree=seen)["next_step"] == "sync"
    assert job.changes() == ["app.py", "extra"]
    job.do("merge", method="squash")

    assert job.on_main("app.py") == "Uno\ntwo\nTHREE"
    assert job.files_on() == [".gitignore", "app.py", "theirs"]


@pytest.mark.parametrize(
    ("method", "verb"),
    [("merge", "sync"), ("squash", "sync"), ("rebase", "merge"), ("squash", "archive")],
)
def test_a_branch_that_was_merged_elsewhere_shows_as_merged(begin, origin, method, verb):
    job = begin(CHANGE_ONE)
    job.do("push")
    merged = job.merge_on_host(method)
    tip = push_commit(origin, {"app.py": "Later\n"})

    done = job.do(verb)

    assert merged[:7] in done["summary"]
    assert not done["summary"].startswith("Merged")
    task = job.get()
    assert task["status"] == ("archived" if verb == "archive" else "merged")
    assert (task["merged_commit"], task["rescued_work"], job.tip()) == (merged, None, tip)
    assert (job.changes(), fresh(job.task).changeset.commits) == ([], [])
    assert [file["path"] for file in fresh(job.task).last_merge.files] == ["app.py"]


def test_a_file_that_a_rewritten_base_dropped_does_not_come_back(begin, origin):
    push_commit(origin, {"leaked.key": "secret"})
    job = begin(f"{CHANGE_ONE}; git commit -qam Own; touch new")
    drop_last_commit(origin)
    tip = push_commit(origin, {"theirs": "1"})

    stopped = job.do("merge", "failed")
    assert (stopped["next_step"], job.tip(), job.tip(job.branch)) == ("move", tip, "")
    assert "Move onto the new main" in job.page()
    assert "was rewritten" in job.do("sync")["summary"]
    assert job.changes() == ["app.py", "new"]
    job.do("merge", message="Rest")

    assert job.files_on() == [".gitignore", "app.py", "new", "theirs"]
    assert "Own" in job.log()
    assert "leaked.key" not in git(origin, "log", "--name-only", "main")


def test_conflict_markers_stop_a_merge_until_a_person_overrules_that(begin, origin):
    markers = "<<<<<<< ours\na\n=======\nb\n>>>>>>> theirs\n"
    push_commit(origin, {"sample.txt": markers})
    job = begin("cp sample.txt app.py; echo more >>sample.txt; git commit -qam Unresolved")
    tip = job.tip()

    stopped = job.do("merge", "failed")
    assert "conflict markers to app.py." in stopped["error"]
    assert (job.tip(), job.tip(job.branch)) == (tip, "")
    job.post(f"/jobs/{stopped['id']}/overrule")
    assert job.on_main("app.py") == markers.strip()


def test_nothing_to_merge_changes_nothing(begin, origin):
    job = begin("touch a; git add a; git commit -qm A; rm a")
    tip = push_commit(origin, {"theirs": "1"})
    assert job.do("merge", "failed")["error"].startswith("Nothing to merge")
    assert (job.get()["status"], job.tip(), job.tip(job.branch)) == ("idle", tip, "")


@pytest.mark.parametrize(
    "theirs",
    [
        {"app.py": "ONE\ntwo\nthree\n"},
        {"app.py": None, "moved.py": "one\ntwo\nthree\n"},
    ],
    ids=["the same change", "a rename"],
)
def test_a_merge_that_would_differ_from_changes_stops(begin, origin, theirs):
    job = begin(f"{CHANGE_ONE}; touch new")
    tip = push_commit(origin, theirs)
    stopped = job.do("merge", "failed")
    assert "as Changes shows" in stopped["error"]
    assert job.tip() == tip

    job.do("sync")
    shown = job.changes()
    job.do("merge")
    assert git(origin, "diff", "--name-only", tip, "main").split() == shown


def test_what_changes_did_not_show_is_not_merged(begin):
    job = begin("touch a; git add a; git commit -qm A; git switch -qc other main; touch b")
    seen, tip = job.changeset().new, job.tip()
    assert job.changes() == ["b"]
    assert "not as Changes showed it in a." in job.do("merge", "failed")["error"]
    assert job.changes() == ["a", "b"]
    assert "since you saw them" in job.do("merge", "failed", tree=seen)["error"]
    assert job.tip() == tip


def test_the_agent_cannot_move_the_base_but_may_take_in_the_real_one(begin, origin, tmp_path):
    job = begin("touch a; git add a; git commit -qm A; git update-ref refs/remotes/origin/main @")
    assert job.changes() == ["a"]

    tip = push_commit(origin, {"theirs": "1"})
    git(origin, "bundle", "create", tmp_path / "bundle", "main")
    job.driven.say()
    shell_of(job.driven.sandbox).write_file("/tmp/bundle", (tmp_path / "bundle").read_bytes())
    job.driven.finish(
        "git fetch -q /tmp/bundle +main:refs/remotes/origin/main; git rebase origin/main"
    )
    assert (job.changes(), job.get()["base_commit"]) == (["a"], tip)


def test_a_merge_whose_worker_died_is_reported_once_as_its_own(begin, origin, monkeypatch):
    job = begin(CHANGE_ONE)

    def die(*arguments):
        monkeypatch.undo()
        raise ConnectionError("The worker lost its database.")

    with monkeypatch.context() as monkeypatch:
        monkeypatch.setattr("tasks.git.push_and_merge._push_merged", die)
        done = job.do("merge", None, method="squash")
    drain(ahead=60)

    done = job.api("GET", f"/jobs/{done['id']}").json()
    assert done["summary"] == f"Merged into main as {job.tip()[:7]}."
    assert (len(job.log()), job.changes()) == (2, [])


def test_a_task_that_cannot_move_after_its_merge_has_no_changes_and_moves_later(begin, origin):
    job = begin(f"{CHANGE_ONE}; echo mine >notes.log")
    clone = fresh_clone(origin)
    (clone / "notes.log").write_text("theirs")
    git(clone, "add", "--force", "notes.log")
    git(clone, "commit", "-m", "Track the notes")
    git(clone, "push")

    assert "would overwrite" in job.do("merge", method="squash")["warnings"][0]
    assert (job.changes(), job.run("cat notes.log")) == ([], "mine")
    job.turn("rm notes.log; sed -i s/ONE/Uno/ app.py")
    job.do("push", message="Translate")
    assert job.log(f"main..{job.branch}") == ["Translate"]


@pytest.mark.parametrize("discard", [False, True])
def test_a_merged_task_is_still_merged_in_a_new_sandbox(begin, discard):
    job = begin(CHANGE_ONE)
    job.do("merge", method="squash")
    assert job.driven.do(rebuild_sandbox, discard=discard).error == ""
    assert (job.changes(), job.get()["status"]) == ([], "merged")
    job.turn("sed -i s/ONE/Uno/ app.py")
    job.do("merge", method="squash")
    assert job.on_main("app.py").startswith("Uno")


def test_a_server_that_never_lets_a_branch_be_rewritten_takes_a_second_merge(begin, origin):
    git(origin, "config", "receive.denyNonFastForwards", "true")
    job = begin(CHANGE_ONE)
    # With the same message, a squash within the same second would be the branch's own commit.
    job.do("push", message="A first try")
    job.do("merge", method="squash", message="Change one")
    job.turn("touch more")
    (warning,) = job.do("merge", method="squash")["warnings"]
    assert "Delete it there" in warning
    assert "more" in job.files_on()


def test_a_refused_merge_sends_nothing_and_the_next_has_another_message(begin, origin):
    refuse = "git log --format=%s $new --not --all | grep -qv '^fix: '"
    serve_hook(origin, f"read old new ref; ! {refuse} || {{ echo Bad subject; exit 1; }}")
    job = begin(CHANGE_ONE)
    page, path = page_of(job.task.owner), f"/tasks/{job.task.pk}/merge/"
    page.post(path, {"method": "merge", "message": "shout\r\n\r\nLoudly. ", "proposed": "Fix"})
    drain()
    assert (job.tip(job.branch), "Edit the message" in job.page()) == ("", True)
    assert "Loudly." in page.get(f"{path}form/").text

    job.do("merge", message="fix: shout")
    assert job.log()[:2] == ["fix: shout", "fix: shout"]
    assert "Loudly." not in page.get(f"{path}form/").text
