from copy import copy
from uuid import UUID

from django.contrib import messages
from django.db.models import Exists, OuterRef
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
    require_manager,
)
from organizations.actions import repositories as actions
from organizations.forms import AddressForm, NewRepositoryForm
from organizations.models import Repository, TaskSummary
from users.http import AuthenticatedRequest, next_url, posted, refusals_on, status_for
from users.models import User

OUTCOMES = {
    actions.Outcome.ADDED: "Added {}",
    actions.Outcome.ALREADY_THERE: "{} is already here, as {}",
    actions.Outcome.TOKEN_REPLACED: "{} is already here. It now uses the token that you entered.",
    actions.Outcome.REINSTATED: "{} was retired, and is back in use",
}


def repositories(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    form = NewRepositoryForm(
        posted(request), accepts_paths=request.user.is_admin, organization=organization
    )
    if form.is_valid():
        with refusals_on(form, "url"):
            repository, outcome = actions.submit_repository(
                organization, **form.cleaned_data, by=request.user
            )
            messages.success(request, _news_of(repository, outcome, request.user))
            if form.cleaned_data["network"] not in ("", repository.effective_network):
                kept = repository.effective_network.label
                messages.warning(request, f"{repository} keeps its network, which is {kept}.")
            # Stay on the list for SSH, because the deploy key must be copied from it first.
            if repository.kind != Repository.Kind.SSH and next_url(request):
                return redirect(next_url(request))
            return _back_to_list(request, repository)
    rows = readable_repositories(request.user).filter(organization=organization)
    tasks = TaskSummary.objects.filter(repository=OuterRef("pk"), virtual=False)
    rows = rows.annotate(has_tasks=Exists(tasks))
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


def move(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    user = request.user
    repository = access_repository(user, repository_id)
    require_manager(user, repository.organization, "change a repository's address")
    form = AddressForm(posted(request), accepts_paths=user.is_admin, current=repository.url)
    if form.is_valid():
        with refusals_on(form, "url"):
            before = copy(repository)
            actions.move_repository(repository, **form.cleaned_data, by=user)
            messages.success(request, _news_of_move(before, repository))
            return _back_to_list(request, repository)
    context = {"organization": repository.organization, "repository": repository, "form": form}
    return render(request, "organizations/address.html", context, status=status_for(form))


@require_POST
def retire(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    actions.retire_repository(repository, by=request.user)
    messages.success(request, f"{repository} is retired")
    return _back_to_list(request, repository)


@require_POST
def reinstate(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    actions.reinstate_repository(repository, by=request.user)
    messages.success(request, f"{repository} is back in use")
    return _back_to_list(request, repository)


def _news_of(repository: Repository, outcome: actions.Outcome, reader: User) -> str:
    if outcome == actions.Outcome.ADDED and (
        twin := actions.under_other_protocol(repository, reader)
    ):
        return (
            f"{repository} was already here, as {twin.url}, so it is now listed twice. "
            "Remove the entry that you do not need."
        )
    return OUTCOMES[outcome].format(repository, repository.url)


def _news_of_move(before: Repository, after: Repository) -> str:
    has_new_credential = after.sealed_credential != before.sealed_credential
    if (before.kind, before.url) == (after.kind, after.url):
        return "Token saved" if has_new_credential else "That is its address already"
    if after.public_key and has_new_credential:
        return "Address changed. Add the new deploy key to the repository, then check again."
    if before.sealed_credential and not after.sealed_credential:
        credential = "deploy key" if before.public_key else "token"
        return f"Address changed. The {credential} was for the old server, and has been deleted."
    return "Address changed"


def _back_to_list(request: AuthenticatedRequest, repository: Repository) -> HttpResponse:
    query = {"next": next_url(request)} if next_url(request) else None
    return redirect(reverse("repositories", args=[repository.organization.slug], query=query))
