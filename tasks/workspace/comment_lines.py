"""Keeps the line numbers of unsent comments true while the files change."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache, partial
from pathlib import PurePosixPath
from typing import Any

from django.db.models import QuerySet

from sandboxes.shell import Shell
from tasks import git
from tasks.core.selectors import draft_key
from tasks.git.editing import nearest_entry
from tasks.git.encoding import readable
from tasks.git.unified_diff import Patch, parse
from tasks.models import Changeset, Session, Task
from tasks.workspace.sandbox import SANDBOX_ERRORS, live_shell
from users.actions.workspace import update_comment
from users.models import DraftAttachment, User

Comment = dict[str, Any]


def name_of(comment: Comment) -> str:
    start, end = comment["start"], comment["end"]
    lines = str(start) if start == end else f"{start}-{end}"
    return f"{readable(PurePosixPath(comment['path']).name)}:{lines}"


def pinned(task: Task, comment: Comment) -> Comment:
    """With the blob whose lines it counts: the one that its author names, or else the present."""
    blob = comment.get("blob")
    if not blob and (changeset := Changeset.objects.filter(task=task).first()):
        with suppress(*SANDBOX_ERRORS):
            blob = _present_blob(live_shell(task), changeset, comment["path"], comment["side"])
    return comment | {"blob": blob} if blob else comment


def follow_comments(session: Session, *, by: User) -> None:
    """Outside any transaction. Without a running sandbox the numbers stay as they are."""
    attachments = list(_unsent([session]).filter(draft__user=by))
    with suppress(*SANDBOX_ERRORS):
        if attachments and (shell := live_shell(session.task)):
            _follow(session.task, shell, attachments)


def follow_all_comments(task: Task, shell: Shell) -> None:
    """Everybody's, for a sandbox that is about to stop."""
    _follow(task, shell, _unsent(task.sessions.only("task")))


def _unsent(sessions: Iterable[Session]) -> QuerySet[DraftAttachment]:
    places = [draft_key(session) for session in sessions]
    found = DraftAttachment.objects.filter(draft__place__in=places, comment__has_key="blob")
    return found.select_related("draft__user")


def _follow(task: Task, shell: Shell, attachments: Iterable[DraftAttachment]) -> None:
    if (changeset := Changeset.objects.filter(task=task).first()) is None:
        return
    # Many comments are on one file.
    blob_of = cache(partial(_present_blob, shell, changeset))
    patch_of = cache(partial(_patch_between, shell))
    for attachment in attachments:
        was: Comment = attachment.comment or {}
        # One blob may be gone with an earlier sandbox. The other comments still follow.
        with suppress(git.GitError):
            blob, lines = blob_of(was["path"], was["side"]), None
            if blob == was["blob"]:
                lines = (was["start"], was["end"])
            elif blob:
                lines = _moved(patch_of(was["blob"], blob), was["start"], was["end"])
            comment = {name: value for name, value in was.items() if name != "outdated"}
            if lines:
                comment |= {"start": lines[0], "end": lines[1], "blob": blob}
            else:
                comment["outdated"] = True
            if comment != was:
                update_comment(attachment, name_of(comment), comment)


def _present_blob(shell: Shell | None, changeset: Changeset, path: str, side: str) -> str:
    for file in changeset.files:
        if file["path"] == path:
            return str(file[f"{side}_blob"])
    entry = nearest_entry(shell, getattr(changeset, side), path) if shell else None
    return entry.blob if entry and entry.path == path else ""


def _patch_between(shell: Shell, old: str, new: str) -> Patch:
    change = git.FileChange("", "", "modified", 0, 0, False, "", "", old, new, False)
    return parse(git.patches(shell, [change])[""])


def _moved(patch: Patch, start: int, end: int) -> tuple[int, int] | None:
    first, last = _new_number(patch, start), _new_number(patch, end)
    return (first, last) if first and last else None


def _new_number(patch: Patch, old: int) -> int:
    """0 for a line that was rewritten or removed, or that lies beyond a patch that was cut."""
    shift = 0
    for hunk in patch.hunks:
        if old < hunk.old.start:
            return old + shift
        if old in hunk.old:
            return next(line.new for line in hunk.lines if line.old == old)
        shift = hunk.new.stop - hunk.old.stop
    return 0 if patch.cut else old + shift
