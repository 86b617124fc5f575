"""An upgrade restarts an agent only if it holds a key, or its launcher has changed."""

import json
from contextlib import suppress
from uuid import UUID

import psutil

from tests.live.steering import processes_in
from tests.support.site import said
from tests.upgrade.story.team import OPENAI_KEY


def launcher_of(version):
    files = (version.source / "sandboxes/acp/launcher").glob("*.js")
    launcher = {file.name: file.read_text("utf-8") for file in files}
    assert launcher
    return launcher


def released_states(home):
    sessions = home.released_tables["tasks.Session"]["rows"]
    return {UUID(key).hex: row["agent_state"] for key, row in sessions.items()}


def test_stored_fingerprints_match_but_for_the_launcher(home, release):
    states = released_states(home).items()
    stored = {key: state["fingerprint"] for key, state in states if state.get("fingerprint")}
    assert UUID(home.tasks["running"].session).hex in stored

    wanted = home.site.run_program("agent_fingerprints", launcher_of(release))

    assert {key: wanted[key] for key in stored} == stored


def holders_of_the_key(home, task):
    statement = f"SELECT sandbox_id FROM tasks_tasksandbox WHERE task_id = '{UUID(task.id).hex}'"
    disk = home.site.home / "sandboxes" / UUID(str(home.site.query(statement)[0][0])).hex
    holders = []
    for process in processes_in(home.site, disk):
        with suppress(psutil.Error):
            holders += [process] if OPENAI_KEY in str(process.environ()) else []
    return holders


def test_a_follow_up_keeps_the_conversation_and_its_sandbox_loses_the_key(home):
    task = home.tasks["running"]
    before = released_states(home)[session := UUID(task.session).hex]
    task.turn()
    assert holders_of_the_key(home, task)

    task.send("[[recall]]")

    assert "Count aloud" in said(task.turn(2))
    statement = f"SELECT CAST(agent_state AS TEXT) FROM tasks_session WHERE id = '{session}'"
    after = json.loads(home.site.query(statement)[0][0])
    assert after["session"] == before["session"]
    assert not holders_of_the_key(home, task)
    assert home.model.keys_for("[[recall]]") == {OPENAI_KEY}
