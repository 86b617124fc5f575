"""Updates the line numbers of unsent review comments when the files change."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, partial
from pathlib import PurePosixPath
from typing import Any

from django.db.models import QuerySet

from sandboxes.shell import Shell
from tasks import git
from tasks.core.selectors import draft_key
from tasks.git.encoding import readable
from tasks.git.files import nearest_entry
from tasks.git.unified_diff import Patch, parse
from tasks.models import Changeset, Session, Task
from tasks.workspace.changes import files_of
from tasks.workspace.sandbox import SANDBOX_ERRORS, live_shell
from users.actions.workspace import update_comment
from users.models import DraftAttachment, User
from users.shapes import ReviewComment

# A `ReviewComment` as it is stored.
Comment = dict[str, Any]


def name_of(comment: ReviewComment | Comment) -> str:
    """Return the comment's label in the composer, such as "app.py:3-4"."""
    comment = ReviewComment.load(comment)
    lines = str(comment.start) if comment.start == comment.end else f"{comment.start}-{comment.end}"
    return f"{readable(PurePosixPath(comment.path).name)}:{lines}"


def pin_to_blob(task: Task, comment: Comment) -> Comment:
    """Add the blob that the line numbers refer to: the file's current one, unless one is given."""
    given = ReviewComment.load(comment)
    if not given.blob and (changeset := Changeset.objects.filter(task=task).first()):
        with suppress(*SANDBOX_ERRORS):
            if blob := _blob_finder(live_shell(task), changeset)(given.path, given.side):
                return given.replace(blob=blob).dump()
    return comment


def update_comment_lines(session: Session, *, by: User) -> None:
    """Update the line numbers of one person's unsent comments, if the sandbox runs.

    Call this outside any transaction.
    """
    attachments = list(_unsent([session]).filter(draft__user=by))
    with suppress(*SANDBOX_ERRORS):
        if attachments and (shell := live_shell(session.task)):
            _follow(session.task, shell, attachments)


def update_all_comment_lines(task: Task, shell: Shell) -> None:
    """Update the line numbers of everyone's unsent comments, before the sandbox stops."""
    _follow(task, shell, _unsent(task.sessions.only("task")))


def _unsent(sessions: Iterable[Session]) -> QuerySet[DraftAttachment]:
    keys = [draft_key(session) for session in sessions]
    found = DraftAttachment.objects.filter(draft__place__in=keys, comment__has_key="blob")
    return found.select_related("draft__user")


def _follow(task: Task, shell: Shell, attachments: Iterable[DraftAttachment]) -> None:
    if (changeset := Changeset.objects.filter(task=task).first()) is None:
        return
    # Cached, because many comments are on the same file.
    blob_of = cache(_blob_finder(shell, changeset))
    patch_of = cache(partial(_patch_between, shell))
    for attachment in attachments:
        was = ReviewComment.load(attachment.comment)
        # A blob may be gone with an earlier sandbox. The other comments are still updated.
        with suppress(git.GitError):
            blob, lines = blob_of(was.path, was.side), None
            if blob == was.blob:
                lines = (was.start, was.end)
            elif blob:
                lines = _moved(patch_of(was.blob, blob), was.start, was.end)
            comment = was.moved_to(*lines, blob) if lines else was.as_outdated()
            if comment.dump() != attachment.comment:
                update_comment(attachment, name_of(comment), comment.dump())


def _blob_finder(shell: Shell | None, changeset: Changeset) -> Callable[[str, str], str]:
    """Return a function that gives the current blob of a path on one side, or ""."""
    changed = {file.path: file for file in files_of(changeset)}

    def blob_of(path: str, side: str) -> str:
        if file := changed.get(path):
            return file.old_blob if side == "old" else file.new_blob
        entry = nearest_entry(shell, getattr(changeset, side), path) if shell else None
        return entry.blob if entry and entry.path == path else ""

    return blob_of


def _patch_between(shell: Shell, old: str, new: str) -> Patch:
    change = git.FileChange("", "", "modified", 0, 0, False, "", "", old, new, False)
    return parse(git.patches(shell, [change])[""])


def _moved(patch: Patch, start: int, end: int) -> tuple[int, int] | None:
    first, last = _new_number(patch, start), _new_number(patch, end)
    return (first, last) if first and last else None


def _new_number(patch: Patch, old: int) -> int:
    """Return a line's new number, or 0 if it was changed, removed or is past a truncated patch."""
    shift = 0
    for hunk in patch.hunks:
        if old < hunk.old.start:
            return old + shift
        if old in hunk.old:
            return next(line.new for line in hunk.lines if line.old == old)
        shift = hunk.new.stop - hunk.old.stop
    return 0 if patch.cut else old + shift
