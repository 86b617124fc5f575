"""A task's Preview tab, and the step that signs a browser in to a preview."""

from dataclasses import dataclass
from urllib.parse import urlencode
from uuid import UUID

from django.http import HttpResponse, HttpResponseRedirect
from django.shortcuts import render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_GET

from tasks.core.access import access_task, may_configure, may_execute
from tasks.models import Changeset
from tasks.previews import actions
from tasks.previews.addresses import OWN_PATHS, Preview, can_be_reached_from
from tasks.services.running import present_state
from tasks.services.selectors import Overview, overview_of
from tasks.workspace.wake import can_be_woken
from users.http import AuthenticatedRequest


@dataclass(frozen=True)
class Choice:
    port: int
    name: str
    is_open: bool
    reloads_itself: bool = False


@require_GET
def tab(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    user = request.user
    task = access_task(user, task_id)
    overview = overview_of(task)
    choices = _choices_in(overview)
    asked = request.GET.get("port", "")
    if asked.isascii() and asked.isdecimal() and len(asked) < 6 and 1 <= int(asked) <= 65535:
        chosen: Choice | None = choices.setdefault(int(asked), Choice(int(asked), "", False))
    else:
        chosen = next(iter(choices.values()), None)
    is_reachable, has_files = can_be_reached_from(request.get_host()), can_be_woken(task)
    if not (may_execute(user) and is_reachable and has_files) or task.archived_at:
        chosen = None
    context = {
        "task": task,
        "overview": overview,
        "choices": choices.values(),
        "chosen": chosen,
        "origin": chosen and Preview.seen_from(request.get_host(), task.pk, chosen.port).origin,
        "tree": Changeset.objects.filter(task=task).values_list("new", flat=True).first(),
        "is_reachable": is_reachable,
        "has_files": has_files,
        "may_act": may_execute(user) and not task.archived_at,
        "may_configure": may_configure(user, task.repository),
    }
    return render(request, "previews/tab.html", context)


def _choices_in(overview: Overview) -> dict[int, Choice]:
    """Services come first, under their stated ports, so that an address outlasts a sleep."""
    choices, taken = {}, set()
    for service in overview.services:
        if port := service.stated_port:
            listener = overview.listener_for(port)
            taken.add(listener)
            if listener.is_for_browsers if listener else not service.is_database:
                reloads_itself = bool(listener and listener.has_stream)
                choices[port] = Choice(port, service.name, bool(listener), reloads_itself)
    for each in sorted(overview.ports, key=lambda each: not each.service):
        if each.is_for_browsers and each not in taken:
            choices[each.port] = Choice(each.port, each.service, True, each.has_stream)
    return choices


@require_GET
def mark(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    state = present_state(task)
    context = {
        "task": task,
        "open_ports": sum(each.is_for_browsers for each in state.ports),
        "has_crashed": any(each.status == "crashed" for each in state.services),
    }
    return render(request, "previews/mark.html", context)


@require_GET
@never_cache
def open_preview(request: AuthenticatedRequest, task_id: UUID, port: int) -> HttpResponse:
    """It is a GET because a preview sends a browser here that it does not know."""
    task, path = access_task(request.user, task_id), request.GET.get("path", "/")
    if "framed" in request.GET:
        path = f"{OWN_PATHS}frame?{urlencode({'path': path})}"
    preview = Preview.seen_from(request.get_host(), task.pk, port)
    session_key = request.session.session_key or ""
    url = actions.open_preview(task, preview, path=path, session_key=session_key, by=request.user)
    return HttpResponseRedirect(url)
