"""Notifications, All Repositories, the switcher, and a person's defaults."""

from django import forms
from django.conf import settings
from django.contrib import messages
from django.db.models import Max
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_GET, require_POST
from django.views.decorators.vary import vary_on_headers

from foundry.core.paging import paginate
from organizations.access import access_organization
from sandboxes.agents import AGENTS
from tasks.core.responses import done
from tasks.core.selectors import notifications_of
from tasks.inbox.actions import choose_defaults
from tasks.inbox.destinations import find_destinations
from tasks.inbox.forms import SearchForm, TaskFilterForm
from tasks.inbox.selectors import (
    find_tasks,
    grouped_rows,
    one_for_each_task,
    page_by_repository,
    switcher_tasks,
)
from users.actions import inbox
from users.http import AuthenticatedRequest, status_for


@require_GET
def notifications(request: AuthenticatedRequest) -> HttpResponse:
    mine = notifications_of(request.user)
    page = paginate(one_for_each_task(mine), "-id", after=request.GET.get("after"))
    context = {
        "page": page,
        "rows": grouped_rows(request.user, page.items),
        "newest_unread": mine.filter(read_at=None).aggregate(id=Max("id"))["id"],
        "days_kept": settings.FOUNDRY_NOTIFICATION_DAYS,
    }
    return render(request, "inbox/notifications.html", context)


@require_POST
def mark_all_read(request: AuthenticatedRequest) -> HttpResponse:
    newest = forms.IntegerField(min_value=1, max_value=2**62).clean(request.POST.get("newest"))
    inbox.mark_all_read(newest, by=request.user)
    return done()


@require_GET
@vary_on_headers("X-Refresh")
def all_tasks(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    form = TaskFilterForm(request.GET, request.user, organization)
    context: dict[str, object] = {"organization": organization, "form": form}
    if form.is_valid():
        tasks = find_tasks(request.user, organization, **form.cleaned_data)
        context["page"] = page_by_repository(tasks, request.GET.get("after"))
    # Each keystroke and each change to a task reloads the page's list, and needs nothing else.
    template = "inbox/task_list.html" if "X-Refresh" in request.headers else "inbox/tasks.html"
    return render(request, template, context, status=status_for(form))


@require_GET
def switcher(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    user = request.user
    organization = access_organization(user, slug)
    q = SearchForm.base_fields["q"].clean(request.GET.get("q"))
    context = {
        "organization": organization,
        "q": q,
        "tasks": switcher_tasks(user, organization, q),
        "destinations": find_destinations(user, organization, q),
    }
    return render(request, "inbox/switcher_results.html", context)


@require_POST
def save_defaults(request: AuthenticatedRequest) -> HttpResponse:
    models = {name: request.POST.get(f"model-{name}", "") for name in AGENTS}
    choose_defaults(request.POST.get("agent", ""), models, by=request.user)
    messages.success(request, "Defaults saved")
    return redirect("account")
