from typing import Any

from foundry.core.errors import Conflict
from tasks.core.access import may_execute, require_execution
from tasks.core.selectors import draft_key
from tasks.models import Session
from tasks.workspace.comment_lines import name_of, pinned
from users.actions.workspace import attach_comment
from users.models import DraftAttachment, User


def may_comment(user: User, session: Session) -> bool:
    return may_execute(user) and not session.task.archived_at and not session.closed_at


def add_comment(session: Session, comment: dict[str, Any], *, by: User) -> DraftAttachment:
    """Keep a comment for the person's next message in this session."""
    require_execution(by)
    if not may_comment(by, session):
        raise Conflict("This session takes no more messages, so it takes no comments.")
    start, end = sorted((comment["start"], comment["end"]))
    given = {name: value for name, value in comment.items() if value or name == "quote"}
    comment = pinned(session.task, given | {"start": start, "end": end})
    return attach_comment(draft_key(session), name_of(comment), comment, by=by)
