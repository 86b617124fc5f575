"""Tasks outside GitHub whose work has ended when the server stops."""

from uuid import UUID

from tests.support.repositories import push_commit
from tests.upgrade.servers import WatchedTask
from tests.upgrade.story.steps import printed, tool, upload

NOTES = b"Keep it short.\n"


def work_through_every_operation(home):
    site = home.site
    owner, teammate, (remote, repo) = site.owner, site.teammate, home.app
    prompt = (
        "Add a greeting [[think Where does it go?]]"
        + tool("update_plan", plan=[{"step": "Greet", "status": "in_progress"}])
        + "[[run cat ~/setup-runs]] [[write hello.txt Grüße ☃]] [[say Added **hello.txt**.]]"
    )
    body = {"repo": repo, "prompt": prompt, "attachments": [upload(owner, "notes.txt", NOTES)]}
    created = owner.post(f"/orgs/{site.slug}/tasks", mode="auto", **body)
    home.tasks["history"] = task = WatchedTask(owner, created, remote)
    first = task.turn()
    home.setup_runs, home.message_with_file = printed(first).split(), first[0]["turn"]
    task.do("push")

    lines = {"path": "hello.txt", "start": 1, "quote": "Grüße ☃", "text": "Add more."}
    comment = teammate.post(f"/sessions/{task.session}/comments", **lines)["id"]
    text = r"[[run echo Two >shared.txt; git mv README.md INTRO.md; printf '\0\1' >logo.bin]]"
    teammate.post(f"/sessions/{task.session}/messages", text=text, attachments=[comment])
    second = task.turn(2)[0]["turn"]
    rewind = task.finish(owner.post(f"/messages/{second}/rewind", before=True)["job"])
    task.finish(owner.post(f"/jobs/{rewind['id']}/undo")["job"])

    push_commit(remote, {"shared.txt": "Three\n"})
    conflict = task.do("sync", "failed")
    task.finish(owner.post(f"/jobs/{conflict['id']}/undo")["job"])
    task.do("revert", path="shared.txt")
    task.do("sync")

    task.send("[[fail 400]]")
    task.turn(3, "failed")
    endless = task.send("[[run sleep 600]]")["id"]
    calls = (
        f"SELECT 1 FROM tasks_event WHERE kind = 'tool_call' AND turn_id = '{UUID(endless).hex}'"
    )
    site.wait_for_row(calls, "the command to begin")
    withdrawn = task.send("Never mind.")["id"]
    owner.call("DELETE", f"/messages/{withdrawn}")
    owner.post(f"/sessions/{task.session}/cancel")
    task.wait_for("turn_end", 5)

    closed = owner.post(f"/tasks/{task.id}/sessions", agent="claude", mode="plan")["id"]
    owner.call("DELETE", f"/sessions/{closed}")
    owner.call("PATCH", f"/tasks/{task.id}", title="A greeting")
    task.do("merge", method="squash")
    task.do("rebuild")


def leave_a_task_asleep(home):
    """It has pushed work, unpushed work and a file that only its disk holds."""
    prompt = "Remember the heron [[write pushed.txt Pushed]]"
    home.tasks["asleep"] = task = home.site.task(prompt, repository=home.library)
    task.turn()
    task.do("push")
    task.send("[[run echo Unpushed >unpushed.txt; echo Ignored >build.log]]")
    task.turn(2)
    task.do("sleep")


def archive_unpushed_work(home):
    prompt = "[[run echo Rescued >rescued.txt]]"
    home.tasks["archived"] = task = home.site.task(prompt, repository=home.library)
    task.turn()
    task.do("archive")
