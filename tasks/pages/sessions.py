from uuid import UUID

from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404
from django.views.decorators.http import require_POST

from tasks.core.access import access_session, access_task
from tasks.core.responses import done, go_to
from tasks.inbox.actions import choose_defaults
from tasks.scheduling import turn_status
from tasks.turns import sessions
from users.actions import inbox
from users.http import AuthenticatedRequest


@require_POST
def create(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task, agent = access_task(request.user, task_id), request.POST.get("agent", "")
    return go_to(sessions.create_session(task, agent=agent, by=request.user).get_absolute_url())


@require_POST
def rename(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    sessions.rename_session(session, request.POST.get("title", ""), by=request.user)
    return done()


@require_POST
def configure(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session, sent = access_session(request.user, session_id), request.POST
    sessions.configure_session(
        session, model=sent.get("model"), mode=sent.get("mode", ""), by=request.user
    )
    return done()


@require_POST
def make_default(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    # The model that the menu showed: a teammate may have chosen another since.
    model = request.POST.get("model", session.model)
    models = request.user.default_models | {session.agent: model}
    choose_defaults(session.agent, models, by=request.user)
    return done()


@require_POST
def close(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    sessions.close_session(session, by=request.user)
    return go_to(session.task.get_absolute_url())


@require_POST
def reopen(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    sessions.reopen_session(access_session(request.user, session_id), by=request.user)
    return done()


@require_POST
def stop(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session, turn_id = access_session(request.user, session_id), None
    if (named := request.GET.get("message")) is not None:
        try:
            turn_id = get_object_or_404(session.turns, pk=UUID(named)).pk
        except ValueError:
            raise Http404 from None
    turn_status.stop_session(session, turn_id=turn_id, by=request.user)
    return done()


@require_POST
def mark_read(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    inbox.mark_read(session.task_id, session.pk, by=request.user)
    return done()


@require_POST
def mark_unread(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    inbox.mark_unread(session.task_id, session.pk, by=request.user)
    return done()
