"""Reads the commit log, for the Commits tab and for rewriting commits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from foundry.core.text import one_line, shorten
from sandboxes.shell import Shell
from tasks.git.commands import Author, Git, object_id, revision_range
from tasks.git.encoding import decode

MOST_LISTED = 250
MOST_REWRITTEN = 1_000
FORMAT = "%H %T %P%x00%an%x00%ae%x00%aI%x00%cn%x00%ce%x00%cI%x00%B"
ENTRY = re.compile(rb"(\w+ \w[\w ]*)\0" + rb"([^\0]*)\0" * 7)


@dataclass(frozen=True)
class Commit:
    sha: str
    tree: str
    parents: list[str]
    author: Author
    authored_at: str
    committer: Author
    committed_at: str
    message: str


@dataclass(frozen=True)
class ListedCommit:
    """A commit as the Commits tab shows it."""

    sha: str
    tree: str
    parent: str  # the first parent, or the empty tree
    subject: str
    body: str
    author: str
    author_name: str
    at: str
    is_merge: bool
    pushed: bool


def commits_between(git: Git, tip: str, *, without: Sequence[str]) -> list[Commit]:
    """The commits reachable from `tip` and not from `without`, parents first.

    Fails if there are too many to rewrite one by one.
    """
    found = _read(git, tip, without, MOST_REWRITTEN + 1)
    if len(found) > MOST_REWRITTEN:
        raise git.failure(
            f"It would take rewriting over {MOST_REWRITTEN:,} commits. "
            "Ask the agent to squash them."
        )
    return found


def commit_at(git: Git, commit: str) -> Commit:
    return _read(git, commit, [], 1)[0]


def list_commits(shell: Shell, *, base: str, head: str, pushed: str) -> list[ListedCommit]:
    """The task's latest own commits, oldest first. `pushed` is the remote branch's commit."""
    git = Git(shell, "list the commits")
    found = _read(git, head, [base], MOST_LISTED)
    unpushed = _read(git, head, [base, pushed], MOST_LISTED) if pushed else found
    unpushed_ids = {commit.sha for commit in unpushed}
    return [_listed(git, commit, commit.sha not in unpushed_ids) for commit in found]


def _listed(git: Git, commit: Commit, pushed: bool) -> ListedCommit:
    subject, _, body = commit.message.strip().partition("\n\n")
    return ListedCommit(
        sha=commit.sha,
        tree=commit.tree,
        parent=commit.parents[0] if commit.parents else git.tree_of(""),
        subject=shorten(one_line(subject), 300),
        body=shorten(body.strip(), 4_000),
        author=shorten(commit.author.email, 254),
        author_name=shorten(commit.author.name, 200),
        at=commit.authored_at[:40],
        is_merge=len(commit.parents) > 1,
        pushed=pushed,
    )


def _read(git: Git, tip: str, without: Sequence[str], most: int) -> list[Commit]:
    options = ["-z", f"--format={FORMAT}", "--topo-order", "--reverse", f"--max-count={most}"]
    revisions = revision_range([tip], without)
    output = git("log", *options, "--ignore-missing", "--stdin", stdin=revisions) if tip else b""
    return [_commit(*entry) for entry in ENTRY.findall(output)[-most:]]


def _commit(ids: bytes, *fields: bytes) -> Commit:
    sha, tree, *parents = map(object_id, ids.split())
    name, email, authored_at, by_name, by_email, committed_at, message = map(decode, fields)
    author, committer = Author(name, email), Author(by_name, by_email)
    return Commit(sha, tree, parents, author, authored_at, committer, committed_at, message)
