"""Makes commits, three-way merges and rebases in a courier. None touches a branch or a file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from sandboxes.scripts import read_script
from tasks.git.commands import Author, Git, commit_message, object_id, revision_range
from tasks.git.committing import TEMPORARY_MESSAGE
from tasks.git.encoding import split_paths
from tasks.git.history import Commit, commits_between

TRAILER = re.compile(r"[\w-]+: .*|BREAKING CHANGE: .*|\s+\S.*|\(cherry picked from .*")
CO_AUTHOR = re.compile(r"co-authored-by:.*<(.+)>\s*", re.I)
THREE_WAY = read_script(__file__, "three_way_merge")


@dataclass(frozen=True)
class Rules:
    """The trailers and the signature that each commit gets before a push. By default, none."""

    committer: Author | None = None  # whoever signs or signs off
    sign_off: bool = False
    co_authors: Sequence[Author] = ()
    unwanted_co_authors: Sequence[str] = ()  # their addresses
    # Signs a commit's content on the server, so the key never enters a sandbox.
    sign: Callable[[bytes], str] | None = field(default=None, repr=False)

    def apply_to(self, message: str) -> str:
        """Adds and removes the trailers of a message. A second call changes nothing."""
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


@dataclass(frozen=True)
class ThreeWayResult:
    tree: str  # "" if there are conflicts
    conflicts: list[str]


def _co_author(line: str) -> str:
    found = CO_AUTHOR.fullmatch(line)
    return found[1].lower() if found else ""


def new_commit(git: Git, tree: str, parents: Sequence[str], message: str, rules: Rules) -> str:
    """Creates a commit by the author of `git`, and returns its id. Skips a parent of ""."""
    if rules.committer:
        git = _with_identity(git, "COMMITTER", rules.committer)
    options = [word for parent in parents if parent for word in ("-p", parent)]
    text = commit_message(rules.apply_to(message))
    commit = object_id(git("commit-tree", *options, tree, stdin=text))
    return _signed(git, commit, rules.sign) if rules.sign else commit


def copy_commit(git: Git, commit: Commit, tree: str, parents: Sequence[str], rules: Rules) -> str:
    """Creates a commit with the author, the author date and the message of `commit`."""
    git = _with_identity(git, "AUTHOR", commit.author, commit.authored_at)
    return new_commit(git, tree, parents, commit.message, rules)


def finish_commits(
    git: Git, tip: str, *, without: Sequence[str], message: str, rules: Rules
) -> str:
    """Applies the rules to the commits that are about to be pushed, and returns the new tip.

    Temporary commits get `message`. Dates are kept, so a retry gives the same ids.
    """
    if rules == NO_RULES and not has_temporary(git, tip, without=without):
        return tip
    finished: dict[str, str] = {}
    for commit in commits_between(git, tip, without=without):
        text = message if commit.message.strip() == TEMPORARY_MESSAGE else commit.message
        parents = [finished.get(parent, parent) for parent in commit.parents]
        is_same = parents == commit.parents and rules.apply_to(text) == commit.message.strip()
        if rules.sign or not is_same:
            dated = _with_identity(git, "COMMITTER", commit.committer, commit.committed_at)
            reworded = replace(commit, message=text)
            finished[commit.sha] = copy_commit(dated, reworded, commit.tree, parents, rules)
    return finished.get(tip, tip)


def has_temporary(git: Git, tip: str, *, without: Sequence[str]) -> bool:
    options = ["-1", f"--grep=^{TEMPORARY_MESSAGE}$", "--ignore-missing", "--stdin"]
    return bool(git("rev-list", *options, stdin=revision_range([tip], without)))


def three_way(git: Git, *, base: str, ours: str, theirs: str) -> ThreeWayResult:
    """Applies the changes from `base` to `theirs` onto `ours`.

    Each is a commit, a tree, or "" for no files.
    """
    tree, _, conflicts = git.script(THREE_WAY, base, ours, theirs).partition(b"\0")
    return ThreeWayResult(object_id(tree) if tree else "", split_paths(conflicts))


def replay(git: Git, tip: str, *, since: str, onto: str, tree: str, rules: Rules = NO_RULES) -> str:
    """Rebases the commits from `since` to `tip` onto `onto`, without merges and empty commits.

    Returns the new tip, or "" unless its files equal `tree`. That can fail because one commit may
    conflict although the sum does not, and because a merge commit may hold changes of its own.
    """
    commits = commits_between(git, tip, without=[since, onto])
    if since == onto and all(len(commit.parents) < 2 for commit in commits):
        return tip if git.tree_of(tip) == tree else ""
    head, files = onto, git.tree_of(onto)
    for commit in (commit for commit in commits if len(commit.parents) < 2):
        parent = commit.parents[0] if commit.parents else ""
        if not (picked := three_way(git, base=parent, ours=files, theirs=commit.tree).tree):
            return ""
        if picked != files:
            head, files = copy_commit(git, commit, picked, [head], rules), picked
    return head if files == tree else ""


def _with_identity(git: Git, role: str, person: Author, date: str = "") -> Git:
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
