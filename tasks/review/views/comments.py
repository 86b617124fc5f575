"""The view that adds and lists unsent review comments."""

from uuid import UUID

from django.http import HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_http_methods

from tasks.core.access import access_session
from tasks.core.selectors import draft_key, draft_of
from tasks.review import forms
from tasks.review.actions import add_comment
from tasks.workspace.comment_lines import update_comment_lines
from users.http import AuthenticatedRequest


@require_http_methods(["GET", "POST"])
def comments(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    """Render the person's own unsent comments. A POST adds a comment first."""
    session = access_session(request.user, session_id)
    if request.method == "POST":
        add_comment(session, forms.cleaned(forms.CommentForm, request.POST), by=request.user)
    update_comment_lines(session, by=request.user)
    attachments = draft_of(request.user, draft_key(session)).attachments
    pending = [attachment for attachment in attachments if attachment.comment]
    return render(request, "review/comments.html", {"session": session, "pending": pending})
