"""The bare repositories behind the stand-in, and merges in them."""

import subprocess
import tempfile
from pathlib import Path

from tests.support.repositories import ENVIRONMENT, git, make_repository

PROTECTING_HOOK = """#!/bin/sh
if [ -n "$REMOTE_USER" ] && grep -qsxF "$1" protected; then
    echo "error: GH006: Protected branch update failed for $1." >&2
    echo "error: Changes must be made through a pull request." >&2
    exit 1
fi
"""


def attempt(folder, *arguments):
    """What git prints, or None if it fails."""
    done = subprocess.run(["git", "-C", folder, *arguments], env=ENVIRONMENT, capture_output=True)
    return None if done.returncode else done.stdout


def create(repository, files=None):
    """Made on first use, as most tests never look inside."""
    if repository.path.exists():
        return
    make_repository(repository.path, files, branch=repository.default_branch, bare=True)
    git(repository.path, "config", "receive.hideRefs", "refs/pull")
    hook = repository.path / "hooks/update"
    hook.parent.mkdir(exist_ok=True)
    hook.write_text(PROTECTING_HOOK)
    hook.chmod(0o755)


def tips(repository):
    if not repository.path.exists():
        return {}
    listed = git(
        repository.path, "for-each-ref", "--format=%(refname:strip=2) %(objectname)", "refs/heads"
    )
    return dict(line.split(" ") for line in listed.splitlines())


def tip(repository, branch):
    return tips(repository).get(branch)


def has_commit(repository, sha):
    return attempt(repository.path, "cat-file", "-e", f"{sha}^{{commit}}") is not None


def copy_ref(source, branch, target, ref):
    git(target.path, "fetch", "--quiet", source.path, f"+refs/heads/{branch}:{ref}")


def is_merged(repository, sha, base):
    found = attempt(repository.path, "merge-base", "--is-ancestor", sha, f"refs/heads/{base}")
    return found is not None


def merged_tree(pull):
    """None if there are conflicts."""
    arguments = ("merge-tree", "--write-tree", f"refs/heads/{pull.base}", pull.head_sha)
    tree = attempt(pull.repository.path, *arguments)
    return tree and tree.decode().strip()


def merge(pull, method, message):
    """Move the base branch and return its new tip, or None if the commits cannot be rebased."""
    path, base = pull.repository.path, tip(pull.repository, pull.base)
    if method == "rebase":
        with tempfile.TemporaryDirectory() as scratch:
            tree = Path(scratch, "tree")
            git(path, "worktree", "add", "--detach", tree, pull.head_sha)
            rebased = attempt(tree, "rebase", "--force-rebase", base) is not None
            made = git(tree, "rev-parse", "HEAD") if rebased else None
        git(path, "worktree", "prune")
    else:
        parents = ["-p", base, *(["-p", pull.head_sha] if method == "merge" else [])]
        made = git(path, "commit-tree", merged_tree(pull), *parents, "-m", message)
    if made:
        git(path, "update-ref", f"refs/heads/{pull.base}", made, base)
    return made
