"""Adds review comments to a person's draft."""

from typing import Any

from foundry.core.errors import Conflict
from tasks.core.access import may_execute, require_execution
from tasks.core.selectors import draft_key
from tasks.models import Session
from tasks.workspace.comment_lines import name_of, pin_to_blob
from tasks.workspace.freshness import catch_up_changes
from users.actions.workspace import attach_comment
from users.models import DraftAttachment, User
from users.shapes import ReviewComment


def may_comment(user: User, session: Session) -> bool:
    return may_execute(user) and not session.task.archived_at and not session.closed_at


def add_comment(session: Session, comment: dict[str, Any], *, by: User) -> DraftAttachment:
    """Attach a comment to the person's next message in this session.

    `comment` has the keys of a `ReviewComment`.
    """
    require_execution(by)
    if not may_comment(by, session):
        raise Conflict("This session takes no more messages, so it takes no comments.")
    filled = {name: value for name, value in comment.items() if value or name == "quote"}
    given = ReviewComment.load(filled)
    start, end = sorted((given.start, given.end))
    if not given.blob:
        catch_up_changes(session.task)
    comment = pin_to_blob(session.task, given.replace(start=start, end=end).dump())
    return attach_comment(draft_key(session), name_of(comment), comment, by=by)
