"""Makes commits in a courier, with the trailers and the signature that a repository asks for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from tasks.git.commands import Author, Git, commit_message, object_id, revision_range
from tasks.git.committing import TEMPORARY
from tasks.git.history import Commit, commits_between

TRAILER = re.compile(r"[\w-]+: .*|BREAKING CHANGE: .*|\s+\S.*|\(cherry picked from .*")
CO_AUTHOR = re.compile(r"co-authored-by:.*<(.+)>\s*", re.I)


@dataclass(frozen=True)
class Rules:
    """What each commit gets before it is sent. By default, nothing."""

    committer: Author | None = None  # whoever signs or signs off
    sign_off: bool = False
    co_authors: Sequence[Author] = ()
    unwanted_co_authors: Sequence[str] = ()  # their addresses
    # Returns the signature of a commit's content, so that the key itself goes to no sandbox.
    sign: Callable[[bytes], str] | None = field(default=None, repr=False)

    def apply_to(self, message: str) -> str:
        """The message with its trailers. Doing this again changes nothing."""
        lines = message.strip().split("\n")
        lines = [line for line in lines if _co_author(line) not in self.unwanted_co_authors]
        named = {_co_author(line) for line in lines}
        new = [f"Co-authored-by: {each}" for each in self.co_authors if each.email not in named]
        if self.sign_off and (line := f"Signed-off-by: {self.committer}") not in lines:
            new.append(line)
        text = "\n".join(lines).strip()
        _, has_body, last = text.rpartition("\n\n")
        ends_in_trailers = has_body and all(TRAILER.fullmatch(line) for line in last.split("\n"))
        return "\n".join([text, *([] if ends_in_trailers else [""]), *new]).strip()


NO_RULES = Rules()


def _co_author(line: str) -> str:
    found = CO_AUTHOR.fullmatch(line)
    return found[1].lower() if found else ""


def new_commit(git: Git, tree: str, parents: Sequence[str], message: str, rules: Rules) -> str:
    """By the author that `git` has. A parent of "" is left out."""
    if rules.committer:
        git = _as(git, "COMMITTER", rules.committer)
    options = [word for parent in parents if parent for word in ("-p", parent)]
    text = commit_message(rules.apply_to(message))
    commit = object_id(git("commit-tree", *options, tree, stdin=text))
    return _signed(git, commit, rules.sign) if rules.sign else commit


def copy_commit(git: Git, commit: Commit, tree: str, parents: Sequence[str], rules: Rules) -> str:
    """With the author, the date of authoring and the message of `commit`."""
    git = _as(git, "AUTHOR", commit.author, commit.authored_at)
    return new_commit(git, tree, parents, commit.message, rules)


def finish_commits(
    git: Git, tip: str, *, without: Sequence[str], message: str, rules: Rules
) -> str:
    """Apply the rules to the commits that are about to be sent, and return the new tip.

    Temporary commits get `message`. Dates are kept, so a repeat gives the same ids.
    """
    if rules == NO_RULES and not has_temporary(git, tip, without=without):
        return tip
    finished: dict[str, str] = {}
    for commit in commits_between(git, tip, without=without):
        text = message if commit.message.strip() == TEMPORARY else commit.message
        parents = [finished.get(parent, parent) for parent in commit.parents]
        is_same = parents == commit.parents and rules.apply_to(text) == commit.message.strip()
        if rules.sign or not is_same:
            dated = _as(git, "COMMITTER", commit.committer, commit.committed_at)
            reworded = replace(commit, message=text)
            finished[commit.sha] = copy_commit(dated, reworded, commit.tree, parents, rules)
    return finished.get(tip, tip)


def has_temporary(git: Git, tip: str, *, without: Sequence[str]) -> bool:
    options = ["-1", f"--grep=^{TEMPORARY}$", "--ignore-missing", "--stdin"]
    return bool(git("rev-list", *options, stdin=revision_range([tip], without)))


def _as(git: Git, role: str, person: Author, date: str = "") -> Git:
    name, email = person.identity()
    env = {f"GIT_{role}_NAME": name or "Unknown", f"GIT_{role}_EMAIL": email}
    return replace(git, env={**git.env, **env, **({f"GIT_{role}_DATE": date} if date else {})})


def _signed(git: Git, commit: str, sign: Callable[[bytes], str]) -> str:
    content = git("cat-file", "commit", commit)
    headers, _, message = content.partition(b"\n\n")
    name = "gpgsig" if len(commit) == 40 else "gpgsig-sha256"
    header = "\n ".join(f"{name} {sign(content)}".splitlines())
    signed = b"\n".join([headers, header.encode(), b"", message])
    return object_id(git("hash-object", "-t", "commit", "-w", "--stdin", stdin=signed))
