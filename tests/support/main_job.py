from tests.support.repositories import git
from tests.support.site import said


def run_main_job(site, agent):
    """From a description to a pushed branch, with a follow-up on the way."""
    task = site.task("Add a greeting [[run echo hi > hello.txt]] [[stream 50 0.2]]", agent=agent)
    events = task.turn()
    assert said(events).split() == [f"w{number}" for number in range(50)]
    assert [event["status"] for event in events if event["kind"] == "tool_call"][-1] == "done"
    (file,) = task.changes().values()
    assert (file["path"], file["status"], file["additions"]) == ("hello.txt", "added", 1)

    task.send("[[recall]]")
    assert "Add a greeting" in said(task.turn(2))
    task.do("push")
    assert git(task.remote, "show", f"{task.branch}:hello.txt") == "hi"
    assert task.state()["status"] == "idle"
