"""Sleep and restore with real agents, whose context must survive both."""

import shutil

import pytest

from tests.live.steering import asked, disk_of, printed, processes_in
from tests.support.site import Site, said
from tests.support.waiting import until


def sandboxes(task):
    return task.person.get(f"/tasks/{task.id}/sandboxes")["items"]


@pytest.mark.parametrize("agent", ["claude", "codex", "opencode"])
def test_files_and_context_survive_sleep_and_a_lost_disk(site, model, agent):
    task = site.task("Remember the heron. [[run echo kept >a.txt]]", agent=agent)
    task.turn()
    disk = disk_of(task)

    task.do("sleep")
    assert not processes_in(site, disk)
    task.send("[[recall]]")
    assert said(task.turn(2)).startswith("recall: 2 prompts; first: Remember the heron.")

    task.do("sleep")
    shutil.rmtree(disk)
    task.send("[[recall]] [[run cat a.txt]]")
    events = task.turn(3)
    assert "kept" in printed(events)
    assert "heron" in str(model.requests("a.txt")[-1])
    assert [each["ending"] for each in sandboxes(task)] == ["", "lost"]
    if shutil.which("bwrap") or agent != "claude":
        assert said(events).startswith("recall: 3 prompts; first: Remember the heron.")
        assert "transcript" not in str(task.events("notice"))


def test_an_agent_that_has_lost_its_session_is_given_the_transcript(site, model):
    task = site.task("The password is egret-17.")
    task.turn()
    task.do("sleep")
    shutil.rmtree(disk_of(task) / "home/.codex")

    task.send("What was it? [[say Reminded.]]")

    assert "was given the transcript" in str(task.turn(2))
    assert "The user: The password is egret-17." in str(model.requests("What was it?")[-1])
    task.send("And now?")
    task.turn(3)
    assert str(model.requests("And now?")[-1]).count("so here is its transcript") == 1


def test_idle_sandboxes_sleep_by_themselves_and_messages_that_race_it_are_answered_once(
    tmp_path, model
):
    hasty = {"FOUNDRY_SLEEP_SECONDS": "1", "FOUNDRY_SLEEP_GRACE_SECONDS": "0"}
    with Site(tmp_path, model, **hasty) as site:
        asking = site.task("[[run touch a]]", agent="claude", mode="ask")
        permission = asked(asking)
        task = site.task("[[say 1]]")
        task.turn()
        for number, status in enumerate(["sleeping", "asleep", "sleeping"], 2):
            until(lambda status=status: sandboxes(task)[0]["status"] in (status, "asleep"), status)
            task.send(f"[[say {number}]]")
            task.turn(number)
        until(lambda: sandboxes(task)[0]["status"] == "asleep", "sleep", every=0.25)

        assert said(task.events()) == "1234"
        assert not processes_in(site, disk_of(task))
        assert sandboxes(asking)[0]["status"] == "running"
        asking.person.post(permission, allow=True)
        asking.turn()
        assert "Traceback" not in site.log()
