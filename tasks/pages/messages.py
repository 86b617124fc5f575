"""Views that send and change messages, and answer the agent's requests."""

from uuid import UUID

from django.db import transaction
from django.http import HttpResponse
from django.views.decorators.http import require_POST

from tasks.core.access import access_request, access_session, access_turn
from tasks.core.responses import done
from tasks.core.selectors import draft_key
from tasks.creation.actions import change_base
from tasks.models import AgentRequest
from tasks.pages.drafts import take_sent_draft
from tasks.turns import agent_requests, messages
from tasks.workspace.comment_lines import update_comment_lines
from users.http import AuthenticatedRequest


@require_POST
def send(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session, sent = access_session(request.user, session_id), request.POST
    update_comment_lines(session, by=request.user)
    # An error rolls the transaction back, so the draft is kept.
    with transaction.atomic():
        messages.send_message(
            session,
            sent.get("text", ""),
            attachments=take_sent_draft(request, draft_key(session)),
            idempotency_key=sent.get("key", ""),
            by=request.user,
        )
    return done()


@require_POST
def edit(request: AuthenticatedRequest, turn_id: UUID) -> HttpResponse:
    turn = access_turn(request.user, turn_id)
    messages.edit_message(turn, request.POST.get("text", ""), by=request.user)
    return done()


@require_POST
def withdraw(request: AuthenticatedRequest, turn_id: UUID) -> HttpResponse:
    messages.withdraw_message(access_turn(request.user, turn_id), by=request.user)
    return done()


@require_POST
def retry(request: AuthenticatedRequest, turn_id: UUID) -> HttpResponse:
    turn = access_turn(request.user, turn_id)
    with transaction.atomic():
        if "base" in request.POST:
            change_base(turn.session.task, request.POST["base"], by=request.user)
        messages.retry_turn(turn, by=request.user)
    return done()


@require_POST
def approve(request: AuthenticatedRequest, turn_id: UUID) -> HttpResponse:
    messages.approve_plan(access_turn(request.user, turn_id), by=request.user)
    return done()


@require_POST
def answer(request: AuthenticatedRequest, request_id: UUID) -> HttpResponse:
    asked, sent = access_request(request.user, request_id), request.POST
    if asked.kind == AgentRequest.Kind.PERMISSION:
        agent_requests.answer_permission(asked, sent.get("option", ""), by=request.user)
    else:
        fields = enumerate(asked.details.fields)
        values = {field.name: sent.getlist(f"field-{index}") for index, field in fields}
        agent_requests.answer_question(asked, None if "skip" in sent else values, by=request.user)
    return done()
