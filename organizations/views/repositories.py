from uuid import UUID

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST

from foundry.core.paging import paginate
from organizations.access import (
    access_organization,
    access_repository,
    can_manage,
    readable_repositories,
)
from organizations.actions import repositories as actions
from organizations.forms import RepositoryForm
from organizations.models import Repository
from users.http import AuthenticatedRequest, next_url, posted, refusals_on, status_for


def repositories(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    form = RepositoryForm(posted(request), accepts_paths=request.user.is_admin)
    if form.is_valid():
        with refusals_on(form, "url"):
            repository = actions.add_repository(organization, **form.cleaned_data, by=request.user)
            messages.success(request, f"Added {repository}")
            # A deploy key has to be copied from the list before the repository is of any use.
            if repository.kind != Repository.Kind.SSH and next_url(request):
                return redirect(next_url(request))
            return _back_to_list(request, repository)
    rows = readable_repositories(request.user).filter(organization=organization)
    context = {
        "organization": organization,
        "form": form,
        "page": paginate(rows, "-created_at", "-id", after=request.GET.get("after")),
        "can_manage": can_manage(request.user, organization),
        "next": next_url(request),
    }
    return render(request, "organizations/repositories.html", context, status=status_for(form))


@require_POST
def check(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    actions.recheck_repository(repository, by=request.user)
    return _back_to_list(request, repository)


@require_POST
def replace_token(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    actions.replace_repository_token(repository, request.POST.get("token", ""), by=request.user)
    messages.success(request, "Token saved")
    return _back_to_list(request, repository)


@require_POST
def forget_host_keys(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    actions.forget_host_keys(repository, by=request.user)
    return _back_to_list(request, repository)


@require_POST
def remove(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    actions.remove_repository(repository, by=request.user)
    messages.success(request, f"Removed {repository}")
    return _back_to_list(request, repository)


def _back_to_list(request: AuthenticatedRequest, repository: Repository) -> HttpResponse:
    query = {"next": next_url(request)} if next_url(request) else None
    return redirect(reverse("repositories", args=[repository.organization.slug], query=query))
