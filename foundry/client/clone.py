"""The git clone that the command is run in."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import unquote

from foundry.client.errors import Failure

URL = re.compile(r"[\w+]+://(?:[^/]*@)?(?P<host>\[.+?\]|[^/:]+)(?::\d*)?(?P<path>/.*)")
SCP_STYLE = re.compile(r"(?:[^/]*@)?(?P<host>\[.+?\]|[^/:]+):(?P<path>.*)")
# Hosts whose paths differ between SSH and HTTPS. Each pattern is rewritten to its other spelling.
SPELLINGS = [
    # Azure DevOps, also under its former name. A project named as its repository is optional.
    (r"(?:dev\.azure|vs-ssh\.visualstudio)\.com/v3/(.+)/([^/]+)", r"dev.azure.com/\1/_git/\2"),
    (r"([^./]+)\.visualstudio\.com/(?:defaultcollection/)?(.+)", r"dev.azure.com/\1/\2"),
    (r"(.+)/_git/(?:_optimized|_full)/([^/]+)", r"\1/_git/\2"),
    (r"(.+)/([^/]+)/_git/\2", r"\1/_git/\2"),
    # Bitbucket Server, where HTTPS has /scm, perhaps behind the path that the server is set up at.
    (r"([^/]+)/(?:[^/]+/)?scm/([^/]+/[^/]+)", r"\1/\2"),
]
# A git config key. It records the repository that `checkout --remote` matched to a remote.
KNOWN_AS = "remote.{}.foundryRepository"


def identity(address: str, *, start: Path | None = None) -> str:
    """Normalize a repository's address, ignoring its protocol, login, port and `.git`."""
    address = address.strip()
    if address.startswith("file://"):
        address = unquote(address.removeprefix("file://").removeprefix("localhost"))
    if found := URL.fullmatch(address) or SCP_STYLE.fullmatch(address):
        host = re.sub(r"^(www|ssh|altssh)\.", "", found["host"].lower())
        name = f"{host}/{unquote(found['path']).strip('/').casefold().removesuffix('.git')}"
        for pattern, spelling in SPELLINGS:
            name = match.expand(spelling) if (match := re.fullmatch(pattern, name)) else name
        return name
    # Resolve only a path on this machine. The server has resolved its own paths already.
    path = (start / address).resolve() if start else Path(address)
    return str(path.parent if path.name == ".git" else path).removesuffix(".git")


@dataclass(frozen=True)
class Clone:
    folder: Path

    @classmethod
    def here(cls) -> Self | None:
        found = _git("rev-parse", "--show-toplevel")
        return None if found.returncode else cls(Path(found.stdout.removesuffix("\n")))

    @property
    def branch(self) -> str:
        return _git("branch", "--show-current").stdout.strip()

    def remotes(self) -> list[tuple[str, str]]:
        """Each remote's name and identity, likeliest first. The last, ".", is the clone itself."""
        tracked = _git("config", f"branch.{self.branch}.remote").stdout.strip()
        names = sorted(_git("remote").stdout.split(), key=lambda n: (n != tracked, n != "origin"))
        found = []
        for name in names:
            # Try the URL as it is written, and as `insteadOf` rewrites it.
            for question in (("config", f"remote.{name}.url"), ("remote", "get-url", "--", name)):
                if url := _git(*question).stdout.strip():
                    found.append((name, identity(url, start=self.folder)))
            if known_as := _git("config", KNOWN_AS.format(name)).stdout.strip():
                found.append((name, known_as))
        return [*dict.fromkeys(found), (".", identity(".", start=self.folder))]

    def remote_for(self, wanted: str, named: str | None) -> str:
        """The remote that was `named`, or else the one with the identity `wanted`."""
        remotes = self.remotes()
        for name, each in remotes:
            if name == named or (named is None and each == wanted):
                return name
        names = ", ".join(dict.fromkeys(name for name, _ in remotes[:-1])) or "none"
        if named is not None:
            raise Failure(f"This clone has no remote “{named}”. It has: {names}.")
        raise Failure(
            f"This task is in {wanted}, which is none of this clone's remotes. "
            f"If one is that under another address, name it with --remote. It has: {names}."
        )

    def remember(self, remote: str, wanted: str) -> None:
        """Record the remote's repository, so that later commands find it and the branch's task."""
        if remote != "." and (remote, wanted) not in self.remotes():
            _must("config", KNOWN_AS.format(remote), wanted)

    def check_out(self, remote: str, branch: str, ref: str) -> None:
        """Fetch `ref` and check it out as `branch`, without losing a local commit or edit."""
        if branch.startswith("-") or _git("check-ref-format", f"refs/heads/{branch}").returncode:
            raise Failure(f"“{branch}” is not a name that git takes for a branch.")
        if _git("ls-remote", "--exit-code", "--", remote, ref).returncode == 2:
            raise Failure(f"{branch} is not pushed yet. Add --push to do that first.")
        if remote == ".":
            _must("switch", "--quiet", branch)
            return
        tracking = f"refs/remotes/{remote}/{branch}"
        _must("fetch", "--quiet", "--", remote, f"+{ref}:{tracking}")
        if _git("show-ref", "--verify", f"refs/heads/{branch}").returncode:
            _must("switch", "--quiet", "--no-track", "--create", branch, tracking)
            _must("config", f"branch.{branch}.remote", remote)
            _must("config", f"branch.{branch}.merge", ref)
            return
        _must("switch", "--quiet", branch)
        is_behind = not _git("merge-base", "--is-ancestor", "HEAD", tracking).returncode
        if is_behind:
            _must("merge", "--quiet", "--ff-only", tracking)
        elif _git("merge-base", "--is-ancestor", tracking, "HEAD").returncode:
            raise Failure(
                f"You are on {branch}, which has diverged from {remote}. Merge or rebase it."
            )


def _git(*arguments: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            ["git", *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="surrogateescape",
        )
    except FileNotFoundError:
        raise Failure("This needs git, which is not installed.") from None


def _must(*arguments: str) -> None:
    if (done := _git(*arguments)).returncode:
        raise Failure(f"git {arguments[0]} failed: {done.stderr}")
