import os
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from django.conf import settings
from django.db import transaction

from foundry.core.errors import Conflict
from organizations.actions.repositories import register_repository
from organizations.models import Organization, Repository
from organizations.remotes import RepositoryAddress
from sandboxes.isolation import reaches_server_paths
from tasks.core.access import require_execution
from tasks.creation.actions import create_task
from tasks.demo.script import DESCRIPTION
from tasks.models import Operation, Task
from users.models import User

PROJECT = Path(__file__).with_name("project")


def is_available() -> bool:
    """Its repository is a folder of the server."""
    return reaches_server_paths()


def start_demo(organization: Organization, *, by: User) -> Task:
    require_execution(by)
    if not is_available():
        raise Conflict("The demo needs sandboxes that run on Foundry’s own machine.")
    # Once a demo has been merged its test no longer fails, so the next needs a new repository.
    merged = Operation.objects.filter(
        task__organization=organization, task__repository__is_demo=True, kind="merge", status="done"
    )
    folder = f"{organization.pk}-{merged.count()}"
    path = Path(settings.FOUNDRY_HOME, "demos", folder, "demo-basket.git")
    if not path.exists():
        _generate(path)
    with transaction.atomic():
        repository = register_repository(
            organization, RepositoryAddress(Repository.Kind.PATH, str(path)), by=by
        )
        repository.is_demo = True
        repository.save(update_fields=["is_demo"])
        return create_task(repository, DESCRIPTION, agent="claude", by=by)


def _generate(path: Path) -> None:
    """A bare repository, which plays the part of the remote."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, "draft")
        environment = {
            "PATH": os.environ["PATH"],
            "GIT_CONFIG_NOSYSTEM": "1",
            "GIT_DIR": str(draft),
        }
        git = ["git", "-c", "user.name=Foundry", "-c", "user.email=demo@foundry.invalid"]
        for command in (
            ["init", "--bare", "--initial-branch=main"],
            [f"--work-tree={PROJECT}", "add", "--all"],
            [f"--work-tree={PROJECT}", "commit", "--message=Price a basket"],
        ):
            subprocess.run([*git, *command], env=environment, check=True, capture_output=True)
        # A second click may have got there first.
        with suppress(OSError):
            draft.rename(path)
