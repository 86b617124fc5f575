from collections.abc import Callable
from typing import Any

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from foundry.core.errors import USER_ERRORS, explain
from foundry.core.models import Job
from foundry.inspector.actions import call_action
from foundry.inspector.actors import access_actor
from foundry.inspector.calls import access_call
from foundry.inspector.reports import Report, describe_actor
from users.http import AuthenticatedRequest, posted, refusals_on, status_for

View = Callable[..., HttpResponse]


def showing(report: Callable[..., Report], template: str) -> View:
    @require_safe
    def show(request: HttpRequest, **parameters: Any) -> HttpResponse:
        return render(request, template, {"report": report(request, **parameters)})

    return show


def steering(action: Callable[..., Job]) -> View:
    @require_POST
    def steer(request: AuthenticatedRequest, pk: int) -> HttpResponse:
        job = get_object_or_404(Job, pk=pk)
        try:
            job = action(job, by=request.user)
        except USER_ERRORS as refusal:
            messages.error(request, explain(refusal))
        return redirect("admin:job", job.pk)

    return steer


@require_http_methods(["GET", "HEAD", "POST"])
def call(request: AuthenticatedRequest, kind: str, pk: str, name: str) -> HttpResponse:
    actor = access_actor(f"{kind}:{pk}")
    chosen = access_call(actor, name)
    form = chosen.form(posted(request))
    if form.is_valid():
        with refusals_on(form):
            call_action(actor, chosen, form.cleaned_data, by=request.user)
            messages.success(request, f"“{chosen.label}” was called, and is in the audit log.")
            return redirect("admin:actor", kind, pk)
    context = {"report": describe_actor(actor), "call": chosen, "form": form}
    return render(request, "inspector/call.html", context, status=status_for(form))
