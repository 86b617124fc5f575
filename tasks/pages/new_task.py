"""The New task page, which also guides a new user through the first run."""

from django.db import transaction
from django.db.models import F
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_GET, require_POST

from organizations.access import (
    access_organization,
    access_repository,
    can_manage,
    readable_repositories,
)
from organizations.selectors import model_keys
from sandboxes.agents import AGENTS
from sandboxes.isolation import isolation
from tasks.core.access import may_execute
from tasks.core.agents import default_agent, default_mode
from tasks.core.responses import go_to
from tasks.core.selectors import draft_key, draft_of, offered_models
from tasks.creation.actions import create_task
from tasks.creation.branches import check_branch_on_host
from tasks.creation.demo import is_available, start_demo
from tasks.models import Mode
from tasks.pages.drafts import take_sent_draft
from tasks.pages.sidebar import current_organization
from users.http import AuthenticatedRequest


@require_GET
def home(request: AuthenticatedRequest) -> HttpResponse:
    return redirect(current_organization(request) or "new_organization")


@require_GET
def new_task(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    user = request.user
    organization = access_organization(user, slug)
    providers = {key.provider for key in model_keys(organization, user)}
    agents = [
        {
            "name": agent.name,
            "label": agent.label,
            "has_key": bool(providers.intersection(agent.providers)),
            "model": user.default_models.get(agent.name, ""),
            "models": offered_models(organization, agent.name),
        }
        for agent in AGENTS.values()
    ]
    repositories = readable_repositories(user).filter(
        organization=organization, is_demo=False, retired_at=None
    )
    mine = organization.task_summaries.filter(owner_id=user.pk).order_by("-updated_at")
    context = {
        "organization": organization,
        "repositories": repositories.order_by("name")
        .only("name", "default_branch", "organization")
        .annotate(agent=F("environment__default_agent"), pattern=F("commitrules__branch_pattern")),
        "last_repository": mine.values_list("repository", flat=True).first(),
        "agents": agents,
        "default_agent": default_agent(organization, user),
        "modes": Mode.choices,
        "default_mode": default_mode(),
        "has_key": bool(providers),
        "can_manage": can_manage(user, organization),
        "may_execute": may_execute(user),
        "isolation": isolation(),
        "has_demo": is_available(),
        "draft": draft_of(user, draft_key(organization)),
    }
    return render(request, "tasks/new.html", context)


@require_POST
def create(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization, sent = access_organization(request.user, slug), request.POST
    repository = access_repository(request.user, sent.get("repository", ""))
    text, branch = sent.get("text", ""), sent.get("branch", "")
    check_branch_on_host(repository, text, branch=branch, author=request.user)
    # An error rolls the transaction back, so the draft is kept.
    with transaction.atomic():
        task = create_task(
            repository,
            text,
            agent=sent.get("agent", ""),
            model=sent.get("model", ""),
            mode=sent.get("mode", ""),
            base=sent.get("base", ""),
            branch=branch,
            attachments=take_sent_draft(request, draft_key(organization)),
            idempotency_key=sent.get("key", ""),
            by=request.user,
        )
    return go_to(task.sessions.earliest("created_at").get_absolute_url())


@require_POST
def demo(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    task = start_demo(access_organization(request.user, slug), by=request.user)
    return go_to(task.sessions.get().get_absolute_url())
