"""Runs git through a shell. Git never prompts, and every failure is a `GitError`."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Self

from foundry.core.text import one_line, shorten, storable, strip_ansi
from sandboxes.scripts import read_script
from sandboxes.shell import OUTPUT_LIMIT, CommandTimeout, Result, Shell
from tasks.git.errors import GitError, as_git_error
from tasks.git.ref_names import is_branch_name

LOCAL_TIMEOUT_SECONDS = 10 * 60
TRANSFER_TIMEOUT_SECONDS = 60 * 60

ENVIRONMENT = {
    "LC_ALL": "C",
    "GIT_EDITOR": "true",
    "GIT_TERMINAL_PROMPT": "0",
    "GIT_OPTIONAL_LOCKS": "0",
    "GIT_NO_REPLACE_OBJECTS": "1",
}
# These override whatever the agent or the repository has configured.
CONFIG = (
    ("core.hooksPath", "/dev/null"),
    ("core.fsmonitor", "false"),
    ("core.splitIndex", "false"),
    ("core.safecrlf", "false"),
    ("core.quotePath", "false"),
    ("color.ui", "false"),
    ("commit.gpgSign", "false"),
    ("gc.auto", "0"),
    ("maintenance.auto", "false"),
    ("submodule.recurse", "false"),
    ("log.showSignature", "false"),
    ("i18n.logOutputEncoding", "UTF-8"),
)
EMPTY_TREES = [hashlib.new(name, b"tree 0\0").hexdigest() for name in ("sha1", "sha256")]
OBJECT_ID = re.compile("[0-9a-f]{40}|[0-9a-f]{64}")

CLEAR_STALE_LOCKS = read_script(__file__, "clear_stale_locks")


@dataclass(frozen=True)
class Author:
    name: str
    email: str

    def identity(self) -> tuple[str, str]:
        """The name and email as git accepts them. The email replaces a name that has no letter."""
        name, email = (one_line(re.sub("[<>]", "", text)) for text in (self.name, self.email))
        return name if re.search(r"\w", name) else email, email

    def __str__(self) -> str:
        return "{} <{}>".format(*self.identity())


@dataclass(frozen=True)
class Git:
    """Runs git in one folder of a shell. `purpose` completes the sentence "Could not …"."""

    shell: Shell
    purpose: str
    cwd: str | None = None
    env: Mapping[str, str] = field(default_factory=dict, repr=False)
    config: Sequence[tuple[str, str]] = ()
    secret: str = field(default="", repr=False)

    def __call__(
        self, *args: str, stdin: bytes = b"", timeout: float = LOCAL_TIMEOUT_SECONDS
    ) -> bytes:
        return self.checked(self.attempt(*args, stdin=stdin, timeout=timeout))

    def attempt(
        self,
        *args: str,
        stdin: bytes = b"",
        timeout: float = LOCAL_TIMEOUT_SECONDS,
        limit: int = OUTPUT_LIMIT,
    ) -> Result:
        return self.run(["git", *args], stdin=stdin, timeout=timeout, limit=limit)

    def succeeds(self, *args: str) -> bool:
        return self.attempt(*args).code == 0

    def script(self, source: str, *args: str, stdin: bytes = b"") -> bytes:
        """Runs a bash script in one round trip. Pass values as arguments, never in `source`."""
        argv = ["bash", "--norc", "-euo", "pipefail", "-c", source, "git", *args]
        return self.checked(self.run(argv, stdin=stdin))

    def run(
        self,
        argv: Sequence[str],
        *,
        stdin: bytes = b"",
        timeout: float = LOCAL_TIMEOUT_SECONDS,
        limit: int = OUTPUT_LIMIT,
    ) -> Result:
        config = [*CONFIG, *self.config]
        # Without a ceiling, a missing .git folder would make git use a repository further up.
        above = (PurePosixPath(top).parent for top in (self.shell.workspace, self.shell.scratch))
        env = {
            **ENVIRONMENT,
            **self.env,
            "GIT_CEILING_DIRECTORIES": ":".join(map(str, above)),
            "GIT_CONFIG_COUNT": str(len(config)),
        }
        for number, (key, value) in enumerate(config):
            env |= {f"GIT_CONFIG_KEY_{number}": key, f"GIT_CONFIG_VALUE_{number}": value}
        with as_git_error(self.purpose):
            try:
                return self.shell.run(
                    argv, cwd=self.cwd, env=env, stdin=stdin, timeout=timeout, limit=limit
                )
            except CommandTimeout as error:
                cause = f"Git did not finish within {timeout:.0f} seconds. Try again later."
                raise self.failure(cause) from error

    def checked(self, result: Result) -> bytes:
        if result.truncated:
            raise self.failure(f"Git's answer is over the limit of {OUTPUT_LIMIT >> 20} MB.")
        if result.code:
            raise self.failure(self.error_text(result))
        return result.stdout

    def failure(self, cause: str, *, next_step: str = "") -> GitError:
        return GitError(f"Could not {self.purpose}. {cause}", next_step=next_step)

    def error_text(self, result: Result) -> str:
        """The last lines of git's error as a sentence, without hints or the credential."""
        text = result.stderr.strip() or result.stdout[-4000:].decode(errors="replace")
        if self.secret:
            text = text.replace(self.secret, "…")
        lines = [one_line(line) for line in strip_ansi(storable(text)).splitlines()]
        lines = [shorten(line, 300) for line in lines if line and not line.startswith("hint:")]
        return f"Git said: {' '.join(lines[-8:])}" if lines else f"Git exited with {result.code}."

    def by(self, author: Author) -> Self:
        """Returns a copy that commits with `author` as both author and committer."""
        name, email = author.identity()
        env = dict(self.env)
        for role in ("AUTHOR", "COMMITTER"):
            env |= {f"GIT_{role}_NAME": name, f"GIT_{role}_EMAIL": email}
        return replace(self, env=env)

    def resolve(self, revision: str) -> str:
        """The commit that `revision` names, or ""."""
        result = self.attempt("rev-parse", "--quiet", "--verify", f"{revision}^{{commit}}")
        return "" if result.code == 1 else object_id(self.checked(result))

    def tree_of(self, revision: str) -> str:
        """The tree of a commit or a tree. "" gives the empty tree."""
        if not revision:
            return object_id(self("hash-object", "-w", "-t", "tree", "--stdin"))
        return object_id(self("rev-parse", "--verify", f"{revision}^{{tree}}"))

    def is_ancestor(self, commit: str, of: str) -> bool:
        """Whether `commit` is `of` or an ancestor of it. "" is an ancestor of every commit."""
        if commit in ("", of):
            return True
        return bool(of) and self.succeeds("merge-base", "--is-ancestor", commit, of)

    def merge_base(self, one: str, other: str) -> str:
        """The latest common ancestor of two commits, or "" if they have none."""
        result = self.attempt("merge-base", one, other)
        return object_id(result.stdout) if result.code == 0 else ""

    def count(self, tips: Sequence[str], *, without: Sequence[str]) -> int:
        """Counts the commits reachable from `tips` and not from `without`. Skips unknown ids."""
        if not any(tips):
            return 0
        revisions = revision_range(tips, without)
        output = self("rev-list", "--count", "--ignore-missing", "--stdin", stdin=revisions)
        if not re.fullmatch(rb"\d{1,12}\n", output):
            raise self.failure("Git did not answer with a number of commits.")
        return int(output)


def revision_range(tips: Sequence[str], without: Sequence[str]) -> bytes:
    """A range as input for `--stdin`. An empty id means a missing branch, and is skipped."""
    lines = [f"{object_id(tip)}\n" for tip in tips if tip]
    lines += [f"^{object_id(commit)}\n" for commit in without if commit]
    return "".join(lines).encode()


def object_id(value: str | bytes) -> str:
    """Validates an object id. Every id from a sandbox passes here before it enters a command."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else value).strip()
    if not OBJECT_ID.fullmatch(text):
        raise GitError(f"“{shorten(one_line(text), 80)}” is not the id of a git object.")
    return text


def branch_name(name: str) -> str:
    if not is_branch_name(name):
        raise GitError(f"“{shorten(one_line(name), 80)}” is not a valid branch name.")
    return name


def commit_message(text: str) -> bytes:
    return (storable(text).strip() or "Update files").encode() + b"\n"
