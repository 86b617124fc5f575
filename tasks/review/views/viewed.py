from uuid import UUID

from django.http import HttpResponse
from django.views.decorators.http import require_POST

from tasks.core.access import access_session
from tasks.core.responses import done
from tasks.review import forms
from tasks.review.viewed import mark_viewed
from users.http import AuthenticatedRequest


@require_POST
def viewed(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    task = access_session(request.user, session_id).task
    sent = forms.cleaned(forms.ViewedForm, request.POST)
    mark_viewed(task, sent["path"], viewed=sent["viewed"], seen=sent["change"], by=request.user)
    return done()
