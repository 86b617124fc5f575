"""The editor for one file, and how its save is going."""

from contextlib import suppress
from typing import Any
from uuid import UUID

from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_GET, require_http_methods

from foundry.core.errors import USER_ERRORS, explain
from tasks import git
from tasks.core.access import access_session, require_execution
from tasks.git.line_endings import plain
from tasks.models import Operation, Session
from tasks.operations.edit import edit_file, open_file, require_plain_path
from tasks.review import forms
from tasks.review.sandbox import Unreadable, reading
from users.http import AuthenticatedRequest


@require_http_methods(["GET", "POST"])
def edit(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    if request.method == "POST":
        sent = forms.cleaned(forms.EditForm, request.POST)
        # Not a field of the form: `edit_file` has the better words for what is wrong with it.
        content = request.POST.get("content")
        if content is None:
            raise ValidationError("No text arrived.")
        operation = edit_file(
            session.task, sent["path"], content, blob=sent["blob"], by=request.user
        )
        return _state(request, session, operation)
    path = forms.cleaned(forms.PathForm, request.GET)["path"]
    context: dict[str, Any] = {"session": session, "task": session.task, "path": path}
    try:
        require_execution(request.user)
        require_plain_path(path)
        with reading(session.task) as shell:
            original = open_file(shell, git.write_tree(shell), path)
        context |= {"blob": original.blob, "text": plain(original.text)}
    except Unreadable as problem:
        context["problem"] = problem
    except USER_ERRORS as refusal:
        context["problem"] = Unreadable(explain(refusal), "gone")
    return render(request, "review/edit.html", context)


@require_GET
def edit_state(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session, operation = access_session(request.user, session_id), None
    with suppress(ValueError):
        edits = session.task.operations.filter(kind=Operation.Kind.EDIT).defer("arguments")
        operation = edits.filter(pk=UUID(request.GET.get("job", ""))).first()
    return _state(request, session, operation)


def _state(
    request: AuthenticatedRequest, session: Session, operation: Operation | None
) -> HttpResponse:
    context = {"session": session, "task": session.task, "operation": operation}
    return render(request, "review/edit_state.html", context)
