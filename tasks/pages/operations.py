"""The task page's buttons and dialogs that request, withdraw and dismiss operations."""

from functools import partial
from uuid import UUID

from django.http import Http404, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_GET, require_POST

from tasks.commits.drafts import save_commit_draft
from tasks.core.access import access_operation, access_session, access_task, access_turn
from tasks.core.responses import done
from tasks.operations import actions, agent_help
from tasks.operations.abort import abort_merge
from tasks.operations.archive import archive_task
from tasks.operations.dialogs import METHOD_LABELS, commit_context, commit_in, draft_saved
from tasks.operations.push import push_task
from tasks.operations.revert import revert_file
from tasks.operations.rewind import rewind_to_turn, undo_operation
from tasks.operations.sync import sync_task
from tasks.pulls import actions as pulls
from tasks.pulls.views import below_in, number_in
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.freshness import catch_up_changes
from users.http import AuthenticatedRequest


@require_GET
def push_form(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    # Edits made in a terminal may not be in the stored changes yet.
    try_refresh_changes(task)
    return render(request, "commits/push.html", commit_context(task, request.user, whole=False))


@require_GET
def merge_form(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    """The dialog gets no live updates, so the person agrees to the changes it first showed."""
    task = access_task(request.user, task_id)
    catch_up_changes(task)
    context = commit_context(task, request.user, whole=True) | {"methods": METHOD_LABELS.items()}
    return render(request, "commits/merge.html", context)


@require_POST
def keep_message(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task, sent = access_task(request.user, task_id), request.POST
    message, replaces = sent.get("message", ""), sent.get("message_version")
    save_commit_draft(task, message, whole="whole" in sent, replaces=replaces, by=request.user)
    return draft_saved(request, "message_version", message)


@require_POST
def push(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    commit = commit_in(request, task, whole=False)
    ask = partial(push_task, task, **commit, by=request.user)
    actions.request_operation_once(task, request.POST.get("key", ""), ask, by=request.user)
    return done()


@require_POST
def sync(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    sync_task(task, method=request.POST.get("method", ""), by=request.user)
    return done()


@require_POST
def abort(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    abort_merge(access_task(request.user, task_id), by=request.user)
    return done()


@require_POST
def finish_merge(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    agent_help.ask_to_finish_merge(access_session(request.user, session_id), by=request.user)
    return done()


@require_POST
def merge(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task, sent = access_task(request.user, task_id), request.POST
    options = commit_in(request, task, whole=True)
    options.update({name: sent.get(name, "") for name in ("method", "sha", "tree")})
    # The dialog hides the message when no commit would get it.
    if options["method"] in ("rebase", "fast-forward") and "uncommitted" not in sent:
        options["message"] = ""
    options |= {"number": number_in(request), "below": below_in(request)}
    ask = partial(pulls.merge, task, **options, by=request.user)
    actions.request_operation_once(task, sent.get("key", ""), ask, by=request.user)
    return done()


@require_POST
def archive(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    archive_task(task, discard="discard" in request.POST, by=request.user)
    return done()


@require_POST
def revert(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    revert_file(task, request.POST.get("path", ""), by=request.user)
    return done()


@require_POST
def rewind(request: AuthenticatedRequest, turn_id: UUID) -> HttpResponse:
    turn = access_turn(request.user, turn_id)
    rewind_to_turn(turn, before="before" in request.POST, by=request.user)
    return done()


@require_POST
def undo(request: AuthenticatedRequest, operation_id: UUID) -> HttpResponse:
    undo_operation(access_operation(request.user, operation_id), by=request.user)
    return done()


@require_POST
def overrule(request: AuthenticatedRequest, operation_id: UUID) -> HttpResponse:
    actions.overrule(access_operation(request.user, operation_id), by=request.user)
    return done()


@require_POST
def withdraw(request: AuthenticatedRequest, operation_id: UUID) -> HttpResponse:
    actions.withdraw_operation(access_operation(request.user, operation_id), by=request.user)
    return done()


@require_POST
def dismiss(request: AuthenticatedRequest, operation_id: UUID) -> HttpResponse:
    actions.dismiss_operation(access_operation(request.user, operation_id))
    return done()


@require_POST
def resolve(request: AuthenticatedRequest, operation_id: UUID, session_id: UUID) -> HttpResponse:
    operation = access_operation(request.user, operation_id)
    session = access_session(request.user, session_id)
    if session.task_id != operation.task_id:
        raise Http404
    agent_help.ask_to_resolve(operation, session, by=request.user)
    return done()
