import tarfile

from sandboxes.tools import install
from tasks.lifecycle.actions import unarchive_task
from tasks.operations.archive import archive_task
from tasks.operations.rebuild import rebuild_sandbox
from tasks.pulls.auto_fix import start_fixing
from tasks.workspace.sandbox import live_shell
from tests.support.jobs import drain
from tests.support.tasks import fresh
from tests.tasks.pulls.conftest import api_of, ended, page_of


def test_a_task_that_cannot_be_restored_is_archived_again_with_nothing_lost(
    project, pull, clone, owner
):
    install("claude")
    task = project.task
    clone(task)("echo first > first.txt")
    first = ended(archive_task(task, by=owner))
    assert archive_task(task, by=owner) == first
    with fresh(task).rescued_work.open() as file:
        earlier = file.read()

    task.archive.file.delete(save=False)
    unarchive_task(task, by=owner)
    drain()
    assert "missing" in fresh(task).error
    assert "Download it" in page_of(owner).get(f"/sessions/{project.session.pk}/checks/").text
    ended(rebuild_sandbox(task, discard=True, by=owner))
    listing = live_shell(task).run(["bash", "-c", "ls *.txt; echo second > second.txt"]).stdout
    assert ended(archive_task(task, by=owner)) != first

    assert listing == b"change.txt\n"
    assert fresh(task).status == "archived"
    with tarfile.open(fresh(task).rescued_work.path) as tar:
        assert tar.extractfile("unpushed/earlier.tar").read() == earlier
        assert "unpushed/commits.bundle" in tar.getnames()


def test_unarchiving_leaves_automatic_fixing_off(project, pull, owner):
    task, api = project.task, api_of(owner)
    path = f"/tasks/{task.pk}/unarchive"
    assert "not archived" in api("POST", path).json()["detail"]
    start_fixing(project.session, by=owner)
    ended(archive_task(task, by=owner))
    assert api("POST", path).json()["status"] == "open"
    assert api("GET", f"/tasks/{task.pk}/pull").json()["auto_fix"]["by"] is None


def test_a_task_that_reopening_resumed_can_be_archived(project, pull, owner):
    for change in (project.github.close_pull, project.github.reopen):
        change(pull)
        project.catch_up()
        drain()
    ended(archive_task(project.task, by=owner))
    assert fresh(project.task).status == "archived"
