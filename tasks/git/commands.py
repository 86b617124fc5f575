"""Runs git through a shell, so that it never prompts and always fails with a `GitError`."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Self

from foundry.core.text import one_line, shorten, storable, strip_ansi
from sandboxes.shell import OUTPUT_LIMIT, CommandTimeout, Result, Shell
from tasks.git.errors import GitError, attempting
from tasks.git.ref_names import is_branch_name

LOCAL_SECONDS = 10 * 60
TRANSFER_SECONDS = 60 * 60

ENVIRONMENT = {
    "LC_ALL": "C",
    "GIT_EDITOR": "true",
    "GIT_TERMINAL_PROMPT": "0",
    "GIT_OPTIONAL_LOCKS": "0",
    "GIT_NO_REPLACE_OBJECTS": "1",
}
# These win over whatever the agent or the repository has configured.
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

# Two commands, because one that fails inside an argument does not stop a script, and `cd ""`
# would stay among the task's files.
ENTER_GIT_DIR = """
git_dir=$(git rev-parse --absolute-git-dir)
cd "$git_dir"
"""

# A lock that is minutes old was left by a git that was killed.
CLEAR_STALE_LOCKS = f"""
{ENTER_GIT_DIR}
find . -name objects -prune -o -name '*.lock' -type f -mmin +2 -exec rm -f {{}} + || true
"""


@dataclass(frozen=True)
class Author:
    name: str
    email: str

    def identity(self) -> tuple[str, str]:
        """The name and email as git accepts them: it refuses a name without a letter."""
        name, email = (one_line(re.sub("[<>]", "", text)) for text in (self.name, self.email))
        return name if re.search(r"\w", name) else email, email

    def __str__(self) -> str:
        return "{} <{}>".format(*self.identity())


@dataclass(frozen=True)
class Git:
    """Git in one folder of a shell. `purpose` completes the sentence "Could not …"."""

    shell: Shell
    purpose: str
    cwd: str | None = None
    env: Mapping[str, str] = field(default_factory=dict, repr=False)
    config: Sequence[tuple[str, str]] = ()
    secret: str = field(default="", repr=False)

    def __call__(self, *args: str, stdin: bytes = b"", timeout: float = LOCAL_SECONDS) -> bytes:
        return self.checked(self.attempt(*args, stdin=stdin, timeout=timeout))

    def attempt(
        self,
        *args: str,
        stdin: bytes = b"",
        timeout: float = LOCAL_SECONDS,
        limit: int = OUTPUT_LIMIT,
    ) -> Result:
        return self.run(["git", *args], stdin=stdin, timeout=timeout, limit=limit)

    def succeeds(self, *args: str) -> bool:
        return self.attempt(*args).code == 0

    def script(self, source: str, *args: str, stdin: bytes = b"") -> bytes:
        """Run several commands in one round trip. Values go in as arguments, never as source."""
        argv = ["bash", "--norc", "-euo", "pipefail", "-c", source, "git", *args]
        return self.checked(self.run(argv, stdin=stdin))

    def run(
        self,
        argv: Sequence[str],
        *,
        stdin: bytes = b"",
        timeout: float = LOCAL_SECONDS,
        limit: int = OUTPUT_LIMIT,
    ) -> Result:
        config = [*CONFIG, *self.config]
        # Were a .git folder missing, git would carry on in any repository further up.
        above = (PurePosixPath(top).parent for top in (self.shell.workspace, self.shell.scratch))
        env = {
            **ENVIRONMENT,
            **self.env,
            "GIT_CEILING_DIRECTORIES": ":".join(map(str, above)),
            "GIT_CONFIG_COUNT": str(len(config)),
        }
        for number, (key, value) in enumerate(config):
            env |= {f"GIT_CONFIG_KEY_{number}": key, f"GIT_CONFIG_VALUE_{number}": value}
        with attempting(self.purpose):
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
            raise self.failure(self.said(result))
        return result.stdout

    def failure(self, cause: str, *, next_step: str = "") -> GitError:
        return GitError(f"Could not {self.purpose}. {cause}", next_step=next_step)

    def said(self, result: Result) -> str:
        """Git's own last words, without its hints."""
        text = result.stderr.strip() or result.stdout[-4000:].decode(errors="replace")
        if self.secret:
            text = text.replace(self.secret, "…")
        lines = [one_line(line) for line in strip_ansi(storable(text)).splitlines()]
        lines = [shorten(line, 300) for line in lines if line and not line.startswith("hint:")]
        return f"Git said: {' '.join(lines[-8:])}" if lines else f"Git exited with {result.code}."

    def by(self, author: Author) -> Self:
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
        """The tree of a commit or a tree. "" stands for the empty one."""
        if not revision:
            return object_id(self("hash-object", "-w", "-t", "tree", "--stdin"))
        return object_id(self("rev-parse", "--verify", f"{revision}^{{tree}}"))

    def is_ancestor(self, commit: str, of: str) -> bool:
        """Also true of the commit itself. "" stands for the time before the first commit."""
        return not commit or (bool(of) and self.succeeds("merge-base", "--is-ancestor", commit, of))

    def merge_base(self, one: str, other: str) -> str:
        """Their latest common commit, or "" if they have none."""
        result = self.attempt("merge-base", one, other)
        return object_id(result.stdout) if result.code == 0 else ""

    def count(self, tips: Sequence[str], *, without: Sequence[str]) -> int:
        """How many commits lead to `tips` but not to `without`, whose ids may be unknown here."""
        if not any(tips):
            return 0
        revisions = revision_range(tips, without)
        output = self("rev-list", "--count", "--ignore-missing", "--stdin", stdin=revisions)
        if not re.fullmatch(rb"\d{1,12}\n", output):
            raise self.failure("Git did not answer with a number of commits.")
        return int(output)


def revision_range(tips: Sequence[str], without: Sequence[str]) -> bytes:
    """Input for `--stdin`. An empty id stands for a branch that does not exist, and is skipped."""
    lines = [f"{object_id(tip)}\n" for tip in tips if tip]
    lines += [f"^{object_id(commit)}\n" for commit in without if commit]
    return "".join(lines).encode()


def object_id(value: str | bytes) -> str:
    """Whatever comes out of a sandbox passes through here before it goes into a command."""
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
