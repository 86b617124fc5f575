"""The API's routes for sessions, messages, events and agent requests."""

from uuid import UUID

from django.core.exceptions import ValidationError
from django.db import transaction
from django.http import StreamingHttpResponse
from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema

from tasks.api import schemas
from tasks.api.attachments import UPLOADS, require_all
from tasks.api.stream import event_stream, events_after
from tasks.core.access import access_request, access_session, access_task, access_turn
from tasks.core.selectors import draft_key
from tasks.creation.actions import change_base
from tasks.models import Operation, Session, Turn
from tasks.operations.idempotency import once
from tasks.operations.rewind import rewind_to_turn
from tasks.operations.schemas import AcceptedOut, RewindIn
from tasks.scheduling import turn_status
from tasks.transcript.reading import parse_seq
from tasks.turns import agent_requests, messages, sessions
from tasks.workspace.checkpoints import refuse_if_lost
from tasks.workspace.comment_lines import update_comment_lines
from users.actions import inbox
from users.actions.workspace import take_attachments
from users.http import AuthenticatedRequest

router = Router(tags=["sessions"])

Empty = dict[str, None]


class CancelIn(Schema):
    message: UUID | None = Field(
        None, description="Stop only this message's turn. If that has ended, nothing happens."
    )


class SessionsOut(Schema):
    items: list[schemas.SessionOut]


@router.get("/sessions/{session_id}", response=schemas.SessionDetailOut)
def get_session(request: AuthenticatedRequest, session_id: UUID) -> Session:
    return access_session(request.user, session_id)


@router.patch("/sessions/{session_id}", response=schemas.SessionDetailOut)
def change_session(
    request: AuthenticatedRequest, session_id: UUID, body: schemas.SessionChangeIn
) -> Session:
    """The model and the mode hold for the messages that follow."""
    session = access_session(request.user, session_id)
    with transaction.atomic():
        if body.title is not None:
            sessions.rename_session(session, body.title, by=request.user)
        if body.model is not None or body.mode:
            mode = body.mode or ""
            sessions.configure_session(session, model=body.model, mode=mode, by=request.user)
    return session


@router.post("/sessions/{session_id}/read", response={204: None})
def mark_read(request: AuthenticatedRequest, session_id: UUID) -> None:
    """Clear its unread mark and its notifications, and make it your active session."""
    session = access_session(request.user, session_id)
    inbox.mark_read(session.task_id, session.pk, by=request.user)


@router.post("/sessions/{session_id}/unread", response={204: None})
def mark_unread(request: AuthenticatedRequest, session_id: UUID) -> None:
    session = access_session(request.user, session_id)
    inbox.mark_unread(session.task_id, session.pk, by=request.user)


@router.delete("/sessions/{session_id}", response={204: None})
def close_session(request: AuthenticatedRequest, session_id: UUID) -> None:
    sessions.close_session(access_session(request.user, session_id), by=request.user)


@router.get("/tasks/{task_id}/closed-sessions", response=SessionsOut)
def list_closed_sessions(request: AuthenticatedRequest, task_id: UUID) -> dict[str, object]:
    """Oldest first. The task itself lists the open ones."""
    return {"items": access_task(request.user, task_id).sessions.exclude(closed_at=None)}


@router.post("/sessions/{session_id}/reopen", response=schemas.SessionDetailOut)
def reopen_session(request: AuthenticatedRequest, session_id: UUID) -> Session:
    """Its conversation goes on where it was. An open session is left as it is."""
    session = access_session(request.user, session_id)
    sessions.reopen_session(session, by=request.user)
    return session


@router.post("/sessions/{session_id}/messages", response={202: schemas.MessageOut})
def send_message(
    request: AuthenticatedRequest, session_id: UUID, body: schemas.NewMessageIn
) -> Turn:
    """An `Idempotency-Key` header makes a repeat harmless."""
    session = access_session(request.user, session_id)
    key = request.headers.get("Idempotency-Key", "")
    places = [UPLOADS, draft_key(session)] if body.attachments else []
    if body.attachments:
        update_comment_lines(session, by=request.user)
    with transaction.atomic():
        attachments = [
            attachment
            for place in places
            for attachment in take_attachments(place, body.attachments, by=request.user)
        ]
        turn = messages.send_message(
            session, body.text, attachments=attachments, idempotency_key=key, by=request.user
        )
        require_all(turn.attachments, body.attachments)
    return turn


@router.patch("/messages/{message_id}", response=schemas.MessageOut)
def edit_message(request: AuthenticatedRequest, message_id: UUID, body: schemas.MessageIn) -> Turn:
    """Change a message that still waits."""
    messages.edit_message(access_turn(request.user, message_id), body.text, by=request.user)
    return access_turn(request.user, message_id)


@router.delete("/messages/{message_id}", response={204: None})
def withdraw_message(request: AuthenticatedRequest, message_id: UUID) -> None:
    messages.withdraw_message(access_turn(request.user, message_id), by=request.user)


@router.post("/messages/{message_id}/retry", response={202: schemas.MessageOut})
def retry(
    request: AuthenticatedRequest, message_id: UUID, body: schemas.RetryIn | None = None
) -> Turn:
    """Send a message again whose turn failed or was interrupted."""
    turn = access_turn(request.user, message_id)
    with transaction.atomic():
        if body and body.base is not None:
            change_base(turn.session.task, body.base, by=request.user)
        return messages.retry_turn(turn, by=request.user)


@router.post("/messages/{message_id}/approve", response={202: schemas.MessageOut})
def approve(request: AuthenticatedRequest, message_id: UUID) -> Turn:
    """Leave plan mode, and have the plan carried out that answered this message."""
    return messages.approve_plan(access_turn(request.user, message_id), by=request.user)


@router.post("/messages/{message_id}/rewind", response={202: AcceptedOut})
def rewind(
    request: AuthenticatedRequest, message_id: UUID, body: RewindIn | None = None
) -> Operation:
    """Put the files back as they were after this message's turn, or before it."""
    turn = access_turn(request.user, message_id)

    def ask() -> Operation:
        refuse_if_lost(turn)
        return rewind_to_turn(turn, before=bool(body and body.before), by=request.user)

    return once(request, turn.session.task, ask)


@router.get("/sessions/{session_id}/events", response=schemas.EventsOut)
def list_events(
    request: AuthenticatedRequest, session_id: UUID, after: str = "0"
) -> dict[str, object]:
    """Oldest first."""
    session = access_session(request.user, session_id)
    events, more = events_after(session.pk, parse_seq("after", after or "0"))
    return {"items": events, "next": events[-1]["seq"] if more else None}


@router.get("/sessions/{session_id}/stream")
def stream_events(
    request: AuthenticatedRequest, session_id: UUID, after: str = "0"
) -> StreamingHttpResponse:
    """The same events, stored then live, as server-sent events. `Last-Event-ID` resumes."""
    session = access_session(request.user, session_id)
    last_seen = request.headers.get("Last-Event-ID")
    seq = parse_seq("Last-Event-ID", last_seen) if last_seen else parse_seq("after", after or "0")
    return StreamingHttpResponse(
        event_stream(request, session.pk, seq),
        content_type="text/event-stream",
        # Without the second header, nginx holds events back until its buffer is full.
        headers={"Cache-Control": "no-cache", "X-Accel-Buffering": "no"},
    )


@router.post("/sessions/{session_id}/cancel", response={202: Empty})
def cancel(request: AuthenticatedRequest, session_id: UUID, body: CancelIn | None = None) -> Empty:
    """Stop the session's turn. Messages that wait behind it go on."""
    session, turn_id = access_session(request.user, session_id), None
    if body and body.message:
        turn_id = get_object_or_404(session.turns, pk=body.message).pk
    turn_status.stop_session(session, turn_id=turn_id, by=request.user)
    return {}


@router.post("/permissions/{permission_id}", response=Empty)
def answer_permission(
    request: AuthenticatedRequest, permission_id: UUID, body: schemas.PermissionIn
) -> Empty:
    """The first answer counts; a later one gets 409."""
    asked = access_request(request.user, permission_id)
    if (body.allow is None) == (body.option is None):
        raise ValidationError("Send either `allow` or `option`.")
    option = (
        body.option if body.allow is None else agent_requests.option_for(asked, allow=body.allow)
    )
    agent_requests.answer_permission(asked, option or "", by=request.user)
    return {}


@router.post("/questions/{question_id}", response=Empty)
def answer_question(
    request: AuthenticatedRequest, question_id: UUID, body: schemas.AnswerIn
) -> Empty:
    asked = access_request(request.user, question_id)
    agent_requests.answer_question(asked, body.values, by=request.user)
    return {}
