"""Files and review comments, which wait for the message that names them."""

from collections.abc import Sequence
from typing import Any, Literal
from uuid import UUID

from django.core.exceptions import ValidationError
from django.http import HttpResponseBase
from ninja import Field, File, Router, Schema, UploadedFile

from tasks.core.access import access_attachment, access_session, access_turn
from tasks.core.downloads import sent_attachment_response
from tasks.core.selectors import draft_of
from tasks.review import forms
from tasks.review.actions import add_comment
from users.actions import workspace
from users.http import AuthenticatedRequest
from users.models import DraftAttachment

router = Router(tags=["attachments"])

# A draft of their own, so that a script's files do not turn up in its owner's browser.
UPLOADS = "uploads"


class ReviewCommentIn(Schema):
    path: str = Field(min_length=1, max_length=forms.LONGEST_PATH)
    side: Literal["old", "new"] = "new"
    start: int = Field(ge=1, le=forms.LAST_LINE, description="The first line.")
    end: int | None = Field(None, ge=1, le=forms.LAST_LINE)
    quote: str = Field("", max_length=forms.LONGEST_QUOTE, description="What those lines say.")
    text: str = Field(min_length=1, max_length=forms.LONGEST_COMMENT)


class AttachmentOut(Schema):
    id: UUID
    name: str


class AttachmentsOut(Schema):
    items: list[AttachmentOut]
    next: None = None


def require_all(attached: Sequence[dict[str, Any]], named: Sequence[UUID]) -> None:
    """Asked of the message itself, since a repeat of it finds the attachments taken."""
    if len(attached) < len(set(named)):
        raise ValidationError("One of the attachments is unknown, or was already sent.")


@router.get("/attachments", response=AttachmentsOut)
def list_uploads(request: AuthenticatedRequest) -> dict[str, object]:
    """Your files that no message has taken yet."""
    return {"items": draft_of(request.user, UPLOADS).attachments}


@router.post("/attachments", response={201: AttachmentOut})
def upload_file(request: AuthenticatedRequest, file: File[UploadedFile]) -> DraftAttachment:
    """Name its id among the `attachments` of a message or a new task."""
    return workspace.attach_file(UPLOADS, file, by=request.user)


@router.post("/sessions/{session_id}/comments", response={201: AttachmentOut})
def comment_on_lines(
    request: AuthenticatedRequest, session_id: UUID, body: ReviewCommentIn
) -> DraftAttachment:
    """Name its id among the `attachments` of a message to this session."""
    comment = body.dict() | {"end": body.end or body.start}
    return add_comment(access_session(request.user, session_id), comment, by=request.user)


@router.delete("/attachments/{attachment_id}", response={204: None})
def remove_attachment(request: AuthenticatedRequest, attachment_id: UUID) -> None:
    workspace.remove_attachment(access_attachment(request.user, attachment_id), by=request.user)


@router.get("/messages/{message_id}/attachments/{index}")
def get_attachment(request: AuthenticatedRequest, message_id: UUID, index: int) -> HttpResponseBase:
    """A file that was sent with the message. The first has the index 0."""
    return sent_attachment_response(access_turn(request.user, message_id), index)
