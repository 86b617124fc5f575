"""Which changed files a person has marked as viewed."""

from collections.abc import Iterable
from hashlib import sha256

from foundry.core.errors import Conflict
from tasks import git
from tasks.models import Task
from tasks.review.changes import changes_of
from users.actions.workspace import save_viewed
from users.models import User


def digest_of(change: git.FileChange) -> str:
    """Return a digest that changes whenever either side of the file's diff changes."""
    return _digest(
        change.old_path, change.old_blob, change.new_blob, change.old_mode, change.new_mode
    )


def _digest(*parts: str) -> str:
    return sha256("\0".join(parts).encode()).hexdigest()


def viewed_paths(user: User, task: Task, files: Iterable[git.FileChange]) -> set[str]:
    marks = set(
        user.viewed_files.filter(task_id=task.pk).values_list("path_digest", "change_digest")
    )
    return {file.path for file in files if marks and (_digest(file.path), digest_of(file)) in marks}


def mark_viewed(task: Task, path: str, *, viewed: bool, seen: str = "", by: User) -> None:
    """Set or remove the person's mark on a changed file.

    `seen` is the digest of the change that they looked at. It defaults to the latest change.
    """
    if not viewed:
        save_viewed(task.pk, _digest(path), "", by=by)
        return
    found = changes_of(task, None)
    change = next((file for file in found.files if file.path == path), None) if found else None
    if change is None:
        raise Conflict("That file has no changes to view.")
    if seen not in ("", digest_of(change)):
        raise Conflict("That file has changed again since you saw it.")
    save_viewed(task.pk, _digest(path), digest_of(change), by=by)
