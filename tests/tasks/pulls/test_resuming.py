import tarfile

from auditlog.models import AuditEntry
from sandboxes.tools import install
from tasks.actions.messages import send_message
from tasks.actions.operations import archive_task
from tasks.actions.turns import end_turn
from tasks.pulls.fixing import start_fixing
from tasks.workspace import live_shell
from tests.support.jobs import drain
from tests.support.tasks import fresh
from tests.tasks.pulls.conftest import api_of, ended, page_of


def test_a_resumed_task_clones_afresh_and_is_archived_again_with_nothing_lost(
    project, pull, clone, owner, settings
):
    install("claude")
    settings.FOUNDRY_ANTHROPIC_API_KEY = "never-used"
    task, session, page = project.task, project.session, page_of(owner)
    clone(task)("echo first > first.txt")
    first = ended(archive_task(task, by=owner))
    assert archive_task(task, by=owner) == first
    with fresh(task).rescued_work.open() as file:
        earlier = file.read()

    assert f"/tasks/{task.pk}/resume/" in page.get(f"/sessions/{session.pk}/state/").text
    assert page.post(f"/tasks/{task.pk}/resume/").status_code == 204
    assert AuditEntry.objects.filter(action="task.resumed").count() == 1
    assert "Download it" in page.get(f"/sessions/{session.pk}/checks/").text

    turn = send_message(session, "Again", by=owner)
    drain()
    end_turn(turn.pk, "done")
    listing = live_shell(task).run(["bash", "-c", "ls *.txt; echo second > second.txt"]).stdout
    assert ended(archive_task(task, by=owner)) != first

    assert listing == b"change.txt\n"
    assert fresh(task).status == "archived"
    with tarfile.open(fresh(task).rescued_work.path) as tar:
        assert tar.extractfile("unpushed/earlier.tar").read() == earlier
        assert "unpushed/commits.bundle" in tar.getnames()


def test_only_an_archived_task_with_an_open_pull_request_is_resumed(project, pull, owner):
    task, api = project.task, api_of(owner)
    path = f"/tasks/{task.pk}/resume"
    assert "not archived" in api("POST", path).json()["detail"]
    start_fixing(project.session, by=owner)
    ended(archive_task(task, by=owner))
    assert api("POST", path).json()["status"] == "open"
    assert api("GET", f"/tasks/{task.pk}/pull").json()["auto_fix"]["by"] is None

    project.github.close_pull(pull)
    project.catch_up()
    drain()

    assert "pull request is open" in api("POST", path).json()["detail"]
    assert path not in page_of(owner).get(f"/sessions/{project.session.pk}/state/").text


def test_a_task_that_reopening_resumed_can_be_archived(project, pull, owner):
    for change in (project.github.close_pull, project.github.reopen):
        change(pull)
        project.catch_up()
        drain()
    ended(archive_task(project.task, by=owner))
    assert fresh(project.task).status == "archived"
