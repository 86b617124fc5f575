import pytest

from foundry.core.models import Job
from sandboxes.daemon import shell_of
from sandboxes.tools import install
from tests.support.tasks import play


@pytest.fixture(scope="session")
def xterm():
    install("xterm")


@pytest.fixture
def cloned(sandbox, xterm, task, session, monkeypatch):
    """The task, idle, with a real sandbox that is as isolated as this machine allows."""
    play(session)
    Job.objects.all().delete()
    monkeypatch.undo()
    shell_of(sandbox).run(["git", "init", "--quiet"])
    task.sandboxes.create(sandbox=sandbox, cloned=True)
    return task
