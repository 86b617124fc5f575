"""Builds the `git.Remote` of a task's repository. Each call gets a fresh credential."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from django.db.models.functions import Lower

from foundry.core.secrets import unseal
from githubdata.models import GithubRepository
from githubdata.tokens import git_token
from organizations.access import readable_repositories
from organizations.models import Repository
from sandboxes.shell import Shell
from tasks import git
from tasks.git.commands import Git
from tasks.git.errors import GitError
from tasks.models import Task
from users.models import User


def stored_remote(repository: Repository) -> git.Remote:
    return git.Remote(
        repository.kind,
        repository.url,
        repository.username,
        unseal(repository.sealed_credential),
        repository.host_keys,
    )


def remote_of(task: Task, *, write: bool, also: Sequence[GithubRepository] = ()) -> git.Remote:
    repository = Repository.objects.get(pk=task.repository_id)
    if repository.kind != Repository.Kind.GITHUB:
        return stored_remote(repository)
    token = git_token(repository, write=write, also=also)
    return git.Remote(
        "http", repository.url, credential=token, branch_ref=task.fork_ref, ca_bundle=_ca_bundle()
    )


def _ca_bundle() -> bytes:
    """Return the certificates that the GitHub API client trusts, from a file or a folder."""
    if not (name := os.environ.get("REQUESTS_CA_BUNDLE")):
        return b""
    path = Path(name)
    try:
        files = sorted(path.glob("*.[0-9]")) if path.is_dir() else [path]
        return b"\n".join(file.read_bytes() for file in files)
    except OSError as error:
        raise git.GitError(f"REQUESTS_CA_BUNDLE cannot be read: {error.strerror}.") from error


def remote_for_submodules(task: Task, urls: Sequence[str], *, reader: User) -> git.Remote | None:
    """Return a remote whose token also reads the submodules that `reader` may read.

    Return None if `urls` has no such submodule.
    """
    # Anyone can open a pull request from a fork, and its author chose the submodules.
    if task.repository.kind != Repository.Kind.GITHUB or task.fork_ref:
        return None
    host = re.escape(urlsplit(task.repository.url).hostname or "")
    address = re.compile(rf"(?:\w+://)?(?:[^/@]+@)?{host}(?::\d+(?=/))?[:/](.+?)(?:\.git)?/?")
    names = [found[1] for url in urls if (found := address.fullmatch(url.lower()))]
    rows = GithubRepository.objects.filter(repository__in=readable_repositories(reader))
    also = list(rows.annotate(name=Lower("full_name")).filter(name__in=names))
    return remote_of(task, write=False, also=also) if also else None


def update_origin_url(task: Task, shell: Shell) -> None:
    """Update the work tree's `origin` if the repository has moved.

    Only the agent's own `git fetch` uses it. Couriers never take an address from the work tree.
    """
    if task.repository.moved_at:
        with suppress(GitError):
            git = Git(shell, "set the repository’s new address")
            git("remote", "set-url", "--", "origin", task.repository.url)
