"""Three-way merges and rebases in a courier. They make objects, and touch no branch or file."""

from dataclasses import dataclass

from sandboxes.scripts import read_script
from tasks.git.commands import Git, object_id
from tasks.git.courier_commits import NO_RULES, Rules, copy_commit
from tasks.git.encoding import split_paths
from tasks.git.history import commits_between

THREE_WAY = read_script(__file__, "three_way_merge")


@dataclass(frozen=True)
class Combined:
    tree: str  # "" if there are conflicts
    conflicts: list[str]


def three_way(git: Git, *, base: str, ours: str, theirs: str) -> Combined:
    """Applies the changes from `base` to `theirs` onto `ours`.

    Each is a commit, a tree, or "" for no files.
    """
    tree, _, conflicts = git.script(THREE_WAY, base, ours, theirs).partition(b"\0")
    return Combined(object_id(tree) if tree else "", split_paths(conflicts))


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
