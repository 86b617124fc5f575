"""A home moves by backup and restore, while the original is serving."""

import json

from tests.live.steering import HOLD, printed, release, wait_until_held
from tests.support.repositories import git
from tests.support.site import Site, Task, said


def test_a_task_goes_on_in_the_new_home_with_its_files_and_context(
    site, model, new_bucket, tmp_path
):
    task = site.task("Remember the pelican [[run echo kept > notes.txt]]")
    task.turn()
    task.send(HOLD)
    wait_until_held(task)
    site.command("backup", file := tmp_path / "foundry.zip")

    storage = {"FOUNDRY_STORAGE": "s3", "FOUNDRY_STORAGE_OPTIONS": json.dumps(new_bucket())}
    moved = Site(tmp_path / "moved", model, **storage)
    moved.command("restore", file)
    with moved:
        moved.owner.token = site.owner.token
        copy = Task(moved.owner, moved.owner.get(f"/tasks/{task.id}"), task.remote)
        copy.turn(2, "interrupted")
        copy.send("[[run cat notes.txt]]")
        assert "kept" in printed(copy.turn(3))
        copy.send("[[recall]]")
        assert "Remember the pelican" in said(copy.turn(4))
        copy.do("push")
        assert git(task.remote, "show", f"{task.branch}:notes.txt") == "kept"
        assert "Traceback" not in moved.log()

    release(task)
    task.turn(2)
