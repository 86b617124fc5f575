"""Parts of a transcript that load on demand."""

from uuid import UUID

from django.http import HttpResponse, HttpResponseBase, QueryDict
from django.shortcuts import get_object_or_404, render
from django.views.decorators.http import require_GET

from foundry.core.text import strip_ansi
from tasks.core.access import access_session, access_turn
from tasks.core.downloads import sent_attachment_response, streamed
from tasks.models import Entry
from tasks.transcript.masking import with_masked_text
from tasks.transcript.reading import parse_seq, whole_output, window_after, window_before
from users.http import AuthenticatedRequest

JUMP_LIST_LENGTH = 200


def seq_in(query: QueryDict, name: str) -> int | None:
    return parse_seq(name, query.get(name, "")) if name in query else None


@require_GET
def entries(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    if (after := seq_in(request.GET, "after")) is not None:
        window = window_after(session, after)
    else:
        window = window_before(session, seq_in(request.GET, "before"))
    return render(request, "transcript/window.html", {"session": session, "window": window})


@require_GET
def jump_list(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    turns = session.turns.filter(started_at__isnull=False).select_related("author")
    latest = with_masked_text(session.task, turns.order_by("-seq")[:JUMP_LIST_LENGTH])
    context = {"session": session, "turns": latest}
    return render(request, "transcript/jump_list.html", context)


@require_GET
def output(request: AuthenticatedRequest, session_id: UUID, seq: int) -> HttpResponseBase:
    session = access_session(request.user, session_id)
    entry = get_object_or_404(session.entries, seq=seq, kind=Entry.Kind.TOOL)
    return streamed(map(strip_ansi, whole_output(entry)), "text/plain; charset=utf-8")


@require_GET
def attachment(request: AuthenticatedRequest, turn_id: UUID, index: int) -> HttpResponseBase:
    return sent_attachment_response(access_turn(request.user, turn_id), index)
