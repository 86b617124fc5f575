import subprocess

from tests.live.steering import (
    HOLD,
    disk_of,
    finished,
    processes_in,
    release,
    wait_until_held,
)
from tests.support.repositories import ENVIRONMENT, fresh_clone, git, push_commit
from tests.support.strict_project import run_strict_job
from tests.support.waiting import until


def files_on(task, branch=None):
    return git(task.remote, "ls-tree", "--name-only", branch or task.branch).split()


def test_an_empty_repository_gets_its_first_branch(site):
    task = site.task("[[write a.txt a]]", files={})
    task.turn()
    assert list(task.changes()) == ["a.txt"]
    task.do("push")
    assert files_on(task) == ["a.txt"]


def test_work_starts_from_its_base_and_is_merged_into_it(site):
    repository = site.repository(branch="trunk")
    push_commit(repository[0], {"release.txt": "2\n"}, branch="release/2.x")
    usual = site.task("[[say Hello.]]", repository=repository)
    task = site.task("[[write a.txt a]]", repository=repository, base="release/2.x")
    task.turn()
    usual.turn()
    assert (usual.state()["base"], list(task.changes())) == ("trunk", ["a.txt"])
    task.do("merge", method="squash")
    assert files_on(task, "release/2.x") == ["README.md", "a.txt", "release.txt"]
    assert (files_on(task, "trunk"), task.state()["status"]) == (["README.md"], "merged")


def test_sync_takes_in_the_base_and_others_commits_and_the_agent_resolves_a_conflict(site, model):
    task = site.task("[[run echo ours > README.md]]")
    task.turn()
    assert task.do("sync")["summary"] == "Already up to date."
    task.do("push")

    theirs = push_commit(task.remote, {"theirs.txt": "a\n"}, branch=task.branch)
    push_commit(task.remote, {"base.txt": "a\n"})
    assert "Someone else has pushed" in task.do("push", "failed")["error"]
    assert task.do("sync")["summary"] == "Took in 2 commits."
    assert sorted(task.changes()) == ["README.md", "theirs.txt"]

    push_commit(task.remote, {"README.md": "theirs\n"})
    assert "README.md" in task.do("merge", "failed")["error"]
    conflicted = task.do("sync", "failed")
    assert conflicted["conflicts"] == task.do("push", "failed")["conflicts"] == ["README.md"]
    site.owner.post(f"/jobs/{conflicted['id']}/resolve")
    assert "- README.md" in task.turn(2)[0]["text"]
    assert model.requests("New commits from the remote were merged")
    task.send("[[run echo both > README.md; git commit -qam Resolve]]")
    task.turn(3)
    task.do("merge")
    assert git(task.remote, "show", "main:README.md") == "both"
    assert theirs in git(task.remote, "rev-list", "main")


def test_git_operations_wait_for_the_turn_and_the_next_turn_waits_for_them(site):
    task = site.task(f"[[write first.txt a]] {HOLD} [[write second.txt a]]")
    wait_until_held(task)
    jobs = [site.owner.post(f"/tasks/{task.id}/{verb}") for verb in ("push", "sync", "merge")]
    task.send("[[write later.txt a]]")
    assert list(task.changes()) == ["first.txt"]
    assert {site.owner.get(f"/jobs/{job['job']}")["status"] for job in jobs} == {"queued"}

    release(task)
    task.turn(2)
    assert {site.owner.get(f"/jobs/{job['job']}")["status"] for job in jobs} == {"done"}
    assert files_on(task) == files_on(task, "main") == ["README.md", "first.txt", "second.txt"]


def test_a_rewind_restores_the_files_can_be_undone_and_is_told_to_the_agent(site, model):
    task = site.task("[[write one.txt 1]]")
    first = task.turn()[-1]["turn"]
    task.send("[[write two.txt 2]]")
    task.turn(2)

    rewind = finished(site.owner, site.owner.post(f"/messages/{first}/rewind"))
    assert list(task.changes()) == ["one.txt"]
    finished(site.owner, site.owner.post(f"/jobs/{rewind['id']}/undo"))
    assert list(task.changes()) == ["one.txt", "two.txt"]
    finished(site.owner, site.owner.post(f"/messages/{first}/rewind", before=True))
    assert task.changes() == {}

    task.send(f"Go on with {task.id}")
    task.turn(3)
    assert "rewound to how they were before" in str(model.requests(task.id)[-1])


def test_commits_are_authored_by_whoever_owns_the_task(site):
    commit = "[[run git commit -q --allow-empty -m Work]]"
    task = site.task(commit)
    task.turn()
    task.send(f"{commit} [[write a.txt a]]", by=site.teammate)
    task.turn(2)
    site.owner.post(f"/tasks/{task.id}/take-over")
    finished(site.teammate, site.teammate.post(f"/tasks/{task.id}/push"))
    authors = git(task.remote, "log", "--reverse", "--format=%ae", f"main..{task.branch}")
    assert authors.split() == [site.owner.email, site.teammate.email, site.owner.email]


def test_archiving_frees_the_disk_and_keeps_what_a_failed_push_did_not_deliver(site, tmp_path):
    task = site.task("[[write committed.txt a]]")
    task.turn()
    (hook := task.remote / "hooks/pre-receive").write_text("#!/bin/sh\necho Frozen; exit 1\n")
    hook.chmod(0o755)
    assert "Frozen" in task.do("push", "failed")["error"]
    disk = disk_of(task)
    assert processes_in(site, disk)

    assert "unpushed work kept" in task.do("archive")["summary"]
    assert (task.state()["status"], disk.exists()) == ("archived", False)
    until(lambda: not processes_in(site, disk), "the sandbox's processes to end")
    assert list(task.changes()) == ["committed.txt"]
    path = task.state()["rescued_work"].removeprefix(site.url)
    archive = site.request("GET", path, token=site.teammate.token).content
    subprocess.run(["tar", "-x"], input=archive, cwd=tmp_path, check=True)
    clone, restore = fresh_clone(task.remote), tmp_path / "unpushed/restore.sh"
    subprocess.run(["bash", restore], cwd=clone, env=ENVIRONMENT, check=True)
    assert (clone / "committed.txt").read_text() == "a\n"


def test_archiving_in_mid_turn_stops_the_agent_and_keeps_its_work(site):
    task = site.task(f"[[write a.txt a]] {HOLD}")
    wait_until_held(task)
    task.do("archive")
    task.turn(1, "cancelled")
    assert task.state()["rescued_work"]


def test_a_push_that_arrived_unheard_does_not_block_the_next(site):
    task = site.task("[[write a.txt a]]")
    task.turn()
    # The commit arrives, and the sender hears only of a broken connection.
    (hook := task.remote / "hooks/reference-transaction").write_text(
        '#!/bin/sh\n[ "$1" != committed ] || kill -9 $PPID\n'
    )
    hook.chmod(0o755)
    task.do("push", "failed")
    assert files_on(task) == ["README.md", "a.txt"]

    hook.unlink()
    task.send("[[run git commit -q --amend -m Reworded]]")
    task.turn(2)
    task.do("push")
    assert git(task.remote, "log", "--format=%s", f"main..{task.branch}") == "Reworded"
    assert task.do("archive")["summary"] == "Archived."
    assert task.state()["rescued_work"] is None


def test_a_strict_server_accepts_every_commit(site):
    run_strict_job(site)
