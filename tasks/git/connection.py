"""Connects a courier to a remote, and lists the remote's branches."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urljoin, urlsplit

from organizations.folders import Folders, folders_of
from sandboxes.courier import courier
from sandboxes.models import Sandbox
from tasks.git.commands import TRANSFER_TIMEOUT_SECONDS, Git, object_id
from tasks.git.errors import GitError, as_git_error
from tasks.git.ref_names import is_branch_name
from tasks.git.remotes import Remote, diagnosis, signed_in

CONNECT_TIMEOUT_SECONDS = 20
ADDRESSES_TRIED = 4
HOST_KEYS_LIMIT = 64 * 1024
MISSING_OBJECTS = re.compile(
    "not our ref|bad object|corruption|promisor|alternate|missing|not a git repository"
    "|not appear to be a git repository"
)


@dataclass(frozen=True)
class Probe:
    default_branch: str
    host_keys: str


@dataclass(frozen=True)
class Origin:
    """A courier's connection to a remote."""

    git: Git
    remote: Remote
    url: str  # the URL that answered, after any redirect
    heads: dict[str, str]
    head: str  # the branch that the remote's HEAD names, if that branch has a commit

    def transfer(self, *args: str) -> None:
        """Runs a git command that transfers data, and explains a failure."""
        result = self.git.attempt(*args, timeout=TRANSFER_TIMEOUT_SECONDS)
        if result.code:
            raise self.git.failure(diagnosis(self.git, result))

    def default_branch(self) -> str:
        if self.heads:
            names = (self.head, "main", "master", *self.heads)
            return next(name for name in names if name in self.heads)
        # Only a clone reveals the default branch of an empty repository.
        folder = f"{self.git.shell.scratch}/empty"
        self.transfer("clone", "--quiet", "--no-local", "--no-checkout", "--", self.url, folder)
        name = self.git("-C", folder, "branch", "--show-current").decode(errors="replace").strip()
        return name if is_branch_name(name) else "main"


def probe(remote: Remote) -> Probe:
    """Checks that the remote answers. The caller stores the SSH host keys for later connections."""
    with connect(None, remote, "reach the repository") as origin:
        host_keys = ""
        if remote.kind == "ssh":
            known = origin.git.run(["cat", "known_hosts"], limit=HOST_KEYS_LIMIT)
            host_keys = origin.git.checked(known).decode(errors="replace")
        return Probe(origin.default_branch(), host_keys)


@contextmanager
def connect(
    sandbox: Sandbox | None,
    remote: Remote,
    purpose: str,
    *,
    pushing: bool = False,
    cloning: bool = False,
) -> Iterator[Origin]:
    remote.host()
    folders = folders_of(Path(remote.url)) if remote.kind == "path" else Folders([])
    own, borrowed = list(map(str, folders.own)), list(map(str, folders.borrowed))
    with (
        as_git_error(purpose),
        courier(
            sandbox,
            writable_workspace=cloning,
            readable=borrowed if pushing else own + borrowed,
            writable=own if pushing else [],
        ) as shell,
        _with_cause(folders.fault),
    ):
        yield _list_branches(signed_in(shell, remote, purpose), remote)


@contextmanager
def _with_cause(cause: str) -> Iterator[None]:
    """Adds the reason why a local repository's objects are unreadable to a resulting error.

    The reason is not raised up front because git may not need those objects.
    """
    try:
        yield
    except GitError as error:
        if cause and MISSING_OBJECTS.search(str(error)):
            error.args = (f"{error} {cause}",)
        raise


def _list_branches(git: Git, remote: Remote) -> Origin:
    """Lists the remote's branches. Follows a redirect, and retries a missing URL with ".git"."""
    url = remote.url.rstrip("/") or "/"
    for attempt in range(ADDRESSES_TRIED):
        trace = f"{git.shell.scratch}/headers-{attempt}"
        traced = replace(
            git, env={**git.env, "GIT_TRACE_CURL": trace, "GIT_TRACE_CURL_NO_DATA": "1"}
        )
        result = traced.attempt(
            "ls-remote",
            "--symref",
            "--",
            url,
            "HEAD",
            "refs/heads/*",
            timeout=CONNECT_TIMEOUT_SECONDS,
        )
        if result.code == 0:
            return _origin(git, remote, url, git.checked(result).decode(errors="replace"))
        if re.search(r"returned error: 30\d", result.stderr):
            url = _redirected(git, url, trace)
        elif remote.kind == "http" and "not found" in result.stderr and not url.endswith(".git"):
            url += ".git"
        else:
            break
        if not url:
            break
    raise git.failure(diagnosis(git, result))


def _redirected(git: Git, url: str, trace: str) -> str:
    """The URL that the server redirects to, or "" unless it is on the same server.

    Git itself would follow a redirect to any server.
    """
    headers = git.run(["cat", trace]).stdout.decode(errors="replace")
    match = re.search(r"Recv header: location: ([!-~]+)/info/refs", headers, re.I)
    try:
        moved = urljoin(f"{url}/info/refs", match[1]) if match else ""
        return moved if urlsplit(moved)[:2] == urlsplit(url)[:2] else ""
    except ValueError:
        return ""


def _origin(git: Git, remote: Remote, url: str, listing: str) -> Origin:
    heads = {
        name: object_id(commit)
        for commit, name in re.findall(r"^(\w+)\trefs/heads/(.+)$", listing, re.M)
        if is_branch_name(name)
    }
    head = re.search(r"^ref: refs/heads/(.+)\tHEAD$", listing, re.M)
    return Origin(git, remote, url, heads, head[1] if head else "")
