"""Checks that a repository can be reached. It is in `tasks` because git runs in couriers."""

from foundry.core.jobs import JobFailed, Run, enqueue, job
from organizations.actions.repositories import record_repository_check
from organizations.models import Repository
from tasks import git
from tasks.workspace.remotes import stored_remote
from tasks.workspace.sandbox import SANDBOX_ERRORS


def request_check(repository: Repository) -> None:
    key = f"repository:{repository.pk}"
    enqueue("tasks.check_repository", key=key, repository_id=str(repository.pk))


def on_check_failed(error: str, *, repository_id: str) -> None:
    if repository := Repository.objects.filter(pk=repository_id).first():
        record_repository_check(repository, error=error)


@job("tasks.check_repository", slow=True, attempts=2, on_give_up=on_check_failed)
def check_repository(run: Run, *, repository_id: str) -> None:
    if repository := Repository.objects.filter(pk=repository_id).first():
        try:
            check_remote(repository)
        except SANDBOX_ERRORS as error:
            raise JobFailed(str(error)) from error


def check_remote(repository: Repository) -> None:
    found = git.probe(stored_remote(repository))
    record_repository_check(
        repository, default_branch=found.default_branch, host_keys=found.host_keys
    )
