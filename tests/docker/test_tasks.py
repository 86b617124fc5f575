"""Tasks through a real server, with real agents in real containers."""

import os

import pytest

from tests.support.docker_engine import REGISTRY
from tests.support.docker_site import docker_site
from tests.support.main_job import run_main_job
from tests.support.repositories import git
from tests.support.site import said
from tests.support.strict_project import run_strict_job
from tests.support.visitor import Visitor
from tests.support.waiting import until

MEMORY_MB = 1024
HOG = "tail /dev/zero"


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory, engine, sandbox_image, docker_settings):
    folder = tmp_path_factory.mktemp("site")
    settings = docker_settings | {"FOUNDRY_SANDBOX_MEMORY_MB": MEMORY_MB}
    with docker_site(folder, [engine], **settings) as site:
        yield site


def notices(events):
    return " ".join(event["text"] for event in events if event["kind"] == "notice")


@pytest.mark.parametrize("agent", ["claude", "codex", "opencode"])
def test_main_job(site, agent):
    run_main_job(site, agent)
    inside = site.container_of(site.tasks[-1]).exec_run("cat /sandbox/workspace/hello.txt")
    assert inside.output == b"hi\n"


def test_a_strict_server_accepts_every_commit(site):
    run_strict_job(site)


def test_demo_runs_with_its_model_inside_the_container(site):
    demo = Visitor(site.owner).start_demo()
    assert "Both tests pass now." in said(demo.turn())
    demo.send("And now?")
    assert "only follows a script" in said(demo.turn(2))
    assert list(demo.changes()) == ["basket.mjs"]
    demo.do("merge")


def test_private_folder_of_another_user_is_cloned_and_merged_into_and_stays_theirs(site):
    path, repo = site.folder_repository(bare=False)
    for each in [path, *path.rglob("*")]:
        os.chown(each, 1234, 2345)
        each.chmod(each.stat().st_mode & 0o700)
    task = site.task("[[run echo hi > hello.txt; echo more >> README.md]]", repository=(path, repo))
    task.turn()
    task.do("merge")
    assert (path / "hello.txt").read_text() == "hi\n"
    assert {(each.stat().st_uid, each.stat().st_gid) for each in path.rglob("*")} == {(1234, 2345)}


def test_container_removed_in_mid_turn_is_restored_with_files_and_context(site):
    task = site.task("Keep this [[run echo kept > work.txt]]")
    task.turn()
    task.send("[[run sleep 600]]")
    until(lambda: len({event["turn"] for event in task.events("tool_call")}) == 2, "the command")
    site.container_of(task).remove(force=True)
    assert "container is gone" in task.turn(2, "interrupted")[-1]["error"]

    task.send("[[recall]]")
    assert "first: Keep this" in said(task.turn(3))
    task.do("push")
    assert git(task.remote, "show", f"{task.branch}:work.txt") == "kept"


def test_command_killed_for_memory_is_reported_and_the_turn_goes_on(site):
    task = site.task(f"[[run {HOG}]] [[say Still here.]]")
    events = task.turn()
    assert "ran out of memory. Its limit is 1,024 MB." in notices(events)
    assert said(events) == "Still here."
    task.send("[[run true]]")
    assert "memory" not in notices(task.turn(2))


def test_agent_killed_for_memory_is_reported_in_the_turns_error(site):
    # Makes the kernel choose the agent, as it would if the agent were the hog.
    offer = "echo 1000 > /proc/$(pgrep -of 'bin/codex-ac.')/oom_score_adj"
    task = site.task(f"[[run {offer}; {HOG}]]")
    error = task.turn(1, "interrupted")[-1]["error"]
    assert "ran out of memory. Its limit is 1,024 MB." in error
    task.send("[[say Back.]]")
    assert said(task.turn(2)) == "Back."


def test_missing_image_fails_the_turn_with_the_cause(tmp_path, engine, docker_settings):
    image = f"{REGISTRY}/no-such-image:1"
    with docker_site(tmp_path, [engine], **docker_settings, HF_LOCAL_SANDBOX_IMAGE=image) as site:
        error = site.task("Hello").turn(1, "failed")[-1]["error"]
    assert error.startswith(f"The image {image} cannot be pulled. Its registry does not have it")
