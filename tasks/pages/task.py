"""The task page, and the views that act on a whole task."""

from typing import Any
from uuid import UUID

from django.db.models import Q
from django.http import Http404, HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.views.decorators.http import require_GET, require_POST

from organizations.access import can_write
from organizations.models import TaskSummary
from sandboxes.agents import AGENTS
from sandboxes.isolation import isolation
from tasks.core import ownership
from tasks.core.access import access_session, access_task, may_execute
from tasks.core.downloads import rescued_work_response
from tasks.core.responses import done
from tasks.core.selectors import active_session, draft_key, draft_of, offered_models
from tasks.creation import actions
from tasks.creation.virtual_tasks import open_task
from tasks.models import Changeset, Mode, Session, Snapshot, Task, Turn
from tasks.pages.transcript import seq_in
from tasks.pages.viewers import other_viewers
from tasks.shapes.sessions import OfferedModel
from tasks.transcript.reading import window_at, window_before
from tasks.workspace.checkpoints import left_out_of
from users.actions.inbox import open_session
from users.http import AuthenticatedRequest
from users.models import User

MOST_SANDBOXES = 10


@require_GET
def task(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    url = active_session(request.user, open_task(request.user, task_id)).get_absolute_url()
    # Keep the query string, which selects a tab, a file or a turn.
    return redirect(f"{url}?{request.GET.urlencode(safe='/')}" if request.GET else url)


@require_GET
def session(request: AuthenticatedRequest, task_id: UUID, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    if session.task_id != task_id:
        raise Http404
    open_session(session.task.organization_id, task_id, session_id, by=request.user)
    at = seq_in(request.GET, "at")
    context = {
        **_state(request.user, session),
        "window": window_at(session, at) if at else window_before(session),
        "at": at,
        "draft": draft_of(request.user, draft_key(session)),
    }
    return render(request, "tasks/task.html", context)


@require_GET
def state(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    """Render all parts of the page that change with the task, in one response."""
    session = access_session(request.user, session_id)
    return render(request, "tasks/state.html", _state(request.user, session))


def _state(user: User, session: Session) -> dict[str, Any]:
    task = session.task
    claims = list(task.claims.select_related("turn__author", "turn__session", "operation__author"))
    turns = [claim.turn for claim in claims if claim.turn and claim.turn.session == session]
    sessions = list(task.sessions.only("task", "title", "status", "closed_at"))
    unread = user.session_states.filter(task_id=task.pk, unread=True)
    ran = session.turns.filter(seq__isnull=False, started_at__isnull=False)
    offered = session.offered_models or offered_models(task.organization, session.agent)
    models = OfferedModel.load_all(offered)
    labels = {model.id: model.label for model in models}
    links = task.sandboxes.select_related("sandbox", "setup").defer("setup__log")
    sandboxes = links.order_by("-pk")[:MOST_SANDBOXES]
    closed = [each for each in sessions if each.closed_at]
    snapshot = Snapshot.objects.filter(task=task).only("size", "saved_at", "left_out").first()
    return {
        "organization": task.organization,
        "task": task,
        "changeset": Changeset.objects.filter(task=task).defer("files", "commits").first(),
        "operations": task.operations.filter(dismissed=False).order_by("created_at"),
        "others": other_viewers(task, user),
        "session": session,
        "agent": AGENTS[session.agent],
        "agents": AGENTS.values(),
        # The menu has its own entry, "The agent's choice", in place of the agent's "default".
        "models": [model for model in models if model.id != "default"],
        "model_label": labels.get(session.model, session.model),
        "is_default": (user.default_agent, user.default_models.get(session.agent, ""))
        == (session.agent, session.model),
        "modes": Mode.choices,
        "tabs": [each for each in sessions if not each.closed_at or each == session],
        "closed_sessions": closed,
        "drafted": _with_drafts(user, closed),
        "unread": set(unread.values_list("session_id", flat=True)),
        "holder": next((claim for claim in claims if claim.held), None),
        "running": next((turn for turn in turns if turn.status != Turn.Status.WAITING), None),
        "waiting": [turn for turn in turns if turn.status == Turn.Status.WAITING],
        "last_turn": ran.only("session", "mode", "outcome", "lacks_plan").order_by("seq").last(),
        "isolation": isolation(),
        "may_act": may_execute(user) and not task.archived_at,
        "may_unarchive": task.archived_at and may_execute(user),
        "sandboxes": sandboxes,
        "sandbox": next((link for link in sandboxes if link.active), None),
        "snapshot": snapshot,
        "left_out": left_out_of(snapshot),
    }


def _with_drafts(user: User, sessions: list[Session]) -> list[Session]:
    by_key = {draft_key(session): session for session in sessions}
    drafts = user.drafts.filter(~Q(text="") | Q(attachments__isnull=False), place__in=by_key)
    return [by_key[key] for key in set(drafts.values_list("place", flat=True))]


@require_POST
def rename(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    actions.rename_task(task, request.POST.get("title", ""), by=request.user)
    return done()


@require_POST
def take_over(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    ownership.take_over(access_task(request.user, task_id), by=request.user)
    return done()


@require_GET
def rescued_work(request: AuthenticatedRequest, task_id: UUID) -> HttpResponseBase:
    return rescued_work_response(access_task(request.user, task_id))


def pull_standing(task: Task, user: User) -> dict[str, Any]:
    """Return what the page's header needs for a task in a GitHub repository."""
    return {
        "summary": TaskSummary.objects.get(pk=task.pk),
        "may_push": not task.fork_ref and can_write(user, task.repository),
    }
