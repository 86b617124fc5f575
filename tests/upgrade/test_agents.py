"""An upgrade restarts an agent only if the launcher that runs it has changed."""

import json
from uuid import UUID

from tests.support.site import said
from tests.upgrade.releases import TODAY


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


def test_a_follow_up_keeps_the_conversation_and_under_the_same_launcher_the_process(home, release):
    task = home.tasks["running"]
    before = released_states(home)[session := UUID(task.session).hex]
    task.turn()

    task.send("[[recall]]")

    assert "Count aloud" in said(task.turn(2))
    statement = f"SELECT CAST(agent_state AS TEXT) FROM tasks_session WHERE id = '{session}'"
    after = json.loads(home.site.query(statement)[0][0])
    assert after["session"] == before["session"]
    assert (after["process"] == before["process"]) == (launcher_of(TODAY) == launcher_of(release))
