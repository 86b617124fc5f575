"""Views for the composer's draft, attachments and suggestions."""

from contextlib import suppress
from typing import Any
from uuid import UUID

from django.core.exceptions import ValidationError
from django.http import HttpResponse, HttpResponseBase, QueryDict
from django.shortcuts import render
from django.views.decorators.http import require_GET, require_http_methods, require_POST

from foundry.core.errors import Conflict, explain
from foundry.core.middleware import refusal
from tasks.core.access import access_attachment, access_draft_key, access_session
from tasks.core.downloads import stored_file_response
from tasks.core.responses import done
from tasks.core.selectors import draft_of
from tasks.pages.suggestions import suggest
from tasks.turns.next_checkpoint import note_typing
from users.actions import workspace
from users.http import AuthenticatedRequest


def attachment_ids(sent: QueryDict) -> list[UUID]:
    with suppress(ValueError):
        return [UUID(text) for text in sent.getlist("attachment")]
    raise ValidationError("One of the attachments is unknown. Reload the page.")


def take_sent_draft(request: AuthenticatedRequest, place: str) -> list[dict[str, Any]]:
    """Remove what the composer sent from the draft, and return the attachments."""
    sent = request.POST
    text, version = sent.get("text", ""), sent.get("version")
    return workspace.take_draft(
        place, attachment_ids(sent), sent=text, replaces=version, by=request.user
    )


@require_http_methods(["GET", "POST"])
def draft(request: AuthenticatedRequest, place: str) -> HttpResponse:
    place = access_draft_key(request.user, place)
    if request.method == "GET":
        return render(request, "composer/draft.html", {"draft": draft_of(request.user, place)})
    text = request.POST.get("text", "")
    try:
        workspace.save_draft(place, text, replaces=request.POST.get("version"), by=request.user)
    except Conflict as conflict:
        # On a 412 the composer merges the two versions and saves again.
        return refusal(request, explain(conflict), 412)
    kind, _, session_id = place.partition(":")
    if text and kind == "session":
        note_typing(access_session(request.user, UUID(session_id)))
    return HttpResponse(status=204, headers={"X-Version": workspace.version_of(text)})


@require_POST
def attach(request: AuthenticatedRequest, place: str) -> HttpResponse:
    place = access_draft_key(request.user, place)
    if (upload := request.FILES.get("file")) is None:
        raise ValidationError("No file arrived.")
    workspace.attach_file(place, upload, by=request.user)
    return render(request, "composer/draft.html", {"draft": draft_of(request.user, place)})


@require_GET
def attachment(request: AuthenticatedRequest, attachment_id: UUID) -> HttpResponseBase:
    found = access_attachment(request.user, attachment_id)
    return stored_file_response(found.file.name or "", found.name, found.media_type)


@require_POST
def detach(request: AuthenticatedRequest, attachment_id: UUID) -> HttpResponse:
    workspace.remove_attachment(access_attachment(request.user, attachment_id), by=request.user)
    return done()


@require_GET
def suggestions(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    found = suggest(access_session(request.user, session_id), request.GET.get("q", ""))
    return render(request, "composer/suggestions.html", {"suggestions": found})
