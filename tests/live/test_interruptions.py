import shutil
import signal
from contextlib import contextmanager

import pytest

from tests.live.steering import (
    HOLD,
    asked,
    disk_of,
    kill_sandbox,
    printed,
    release,
    wait_until_held,
)
from tests.support.repositories import git
from tests.support.site import said
from tests.support.visitor import Visitor
from tests.support.waiting import until


@contextmanager
def down(site, how):
    site.stop(how)
    try:
        yield
    finally:
        site.start()


@pytest.mark.parametrize("step", ["sandbox", "agent"])
def test_stop_during_start_up(site, step):
    task = site.task(HOLD)
    until(lambda: step in [event["name"] for event in task.events("step")], "the step")
    site.owner.post(f"/sessions/{task.session}/cancel")
    task.send("[[say Hello.]]")
    task.turn(1, "cancelled")
    assert said(task.turn(2)) == "Hello."


def test_stop_in_a_tool_call_just_after_the_agent_committed(site):
    commit = "[[run echo a > a.txt; git add a.txt; git commit -qm Committed]]"
    task = site.task(f"{commit} {HOLD} [[write late.txt a]]")
    wait_until_held(task)
    site.teammate.post(f"/sessions/{task.session}/cancel")
    task.turn(1, "cancelled")
    assert list(task.changes()) == ["a.txt"]
    task.do("push")
    assert git(task.remote, "log", "-1", "--format=%s", task.branch) == "Committed"
    task.send("[[recall]]")
    assert "git add a.txt" in said(task.turn(2))


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_turns_and_requests_outlast_the_server(site, how):
    count = "[[run echo once >> count.txt]]"
    working = site.task(f"{HOLD} [[stream 1200 1]] {count} [[say End.]]", agent="claude")
    asking = site.task("[[write allowed.txt a]]", agent="claude", mode="ask")
    working.send("[[say Next.]]")
    permission, counted = asked(asking), disk_of(working) / "workspace/count.txt"
    wait_until_held(working)

    path = f"/api/v1/sessions/{working.session}/stream"
    with site.request("GET", path, token=site.owner.token, stream=True), down(site, how):
        release(working)
        until(counted.exists, "the agent to work on alone")

    site.owner.post(permission, allow=True)
    words = "".join(f"w{number} " for number in range(1200))
    assert said(working.turn()) == f"{words}End."
    assert (said(working.turn(2)), counted.read_text()) == ("Next.", "once\n")
    asking.turn()
    assert (len(asking.events("permission")), list(asking.changes())) == (1, ["allowed.txt"])


def test_the_demo_outlasts_the_runner_that_served_its_model(site):
    demo = Visitor(site.owner).start_demo()
    demo.send(f"{HOLD} [[say End.]]")
    wait_until_held(demo)
    stopped = site.role("runner")
    stopped.terminate()
    until(lambda: not stopped.is_running(), "the runner to end")
    release(demo)
    assert said(demo.turn(2)) == "End."


def test_a_killed_sandbox_keeps_its_files_and_a_lost_disk_its_pushed_ones(site):
    task = site.task(f"[[write a.txt kept]] {HOLD}")
    wait_until_held(task)
    kill_sandbox(task)
    assert task.turn(1, "interrupted")[-1]["error"]
    assert (task.state()["status"], list(task.changes())) == ("failed", ["a.txt"])
    task.send("[[run cat a.txt]]")
    assert "kept" in printed(task.turn(2))

    kill_sandbox(task)
    task.do("push")
    kill_sandbox(task)
    shutil.rmtree(disk_of(task))
    task.send("[[run cat a.txt]]")
    events = task.turn(3)
    assert "kept" in printed(events)
    assert "disk is gone" in str(events)
