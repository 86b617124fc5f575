from uuid import UUID

from django.http import HttpResponse
from django.views.decorators.http import require_POST

from tasks.access import access_session
from tasks.review import forms
from tasks.review.viewed import mark_viewed
from tasks.views.responses import done
from users.http import AuthenticatedRequest


@require_POST
def viewed(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    task = access_session(request.user, session_id).task
    sent = forms.cleaned(forms.ViewedForm, request.POST)
    mark_viewed(task, sent["path"], viewed=sent["viewed"], seen=sent["change"], by=request.user)
    return done()
