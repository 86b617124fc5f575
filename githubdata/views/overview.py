"""The GitHub tab of an organization's settings."""

from dataclasses import dataclass

from django.conf import settings
from django.db.models import Q, QuerySet
from django.http import HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_GET

from githubdata import config, manifest
from githubdata.forms import LONGEST_APP_NAME, AppForm
from githubdata.identity import has_identity
from githubdata.models import GithubRepository, Installation, Receipt
from githubdata.selectors import SyncProgress, admitting_accounts, members_through, progress_of
from organizations.access import access_organization, can_manage, readable_repositories
from organizations.models import Membership, Organization
from users.http import AuthenticatedRequest, status_for
from users.models import User

MOST_ERRORS = 5
MOST_NAMES = 30


@dataclass(frozen=True)
class Account:
    installation: Installation
    progress: SyncProgress
    missing_permissions: list[str]
    failing: list[GithubRepository]
    # The people whom unlinking would remove, unless another linked account admits them.
    members: str = ""
    others: str = ""


@require_GET
def overview(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    name = f"Foundry for {organization}"[:LONGEST_APP_NAME].strip()
    return render_overview(request, organization, AppForm(initial={"name": name}))


def render_overview(
    request: AuthenticatedRequest, organization: Organization, form: AppForm
) -> HttpResponse:
    installations = organization.installations.order_by("account_login")
    receipts = Receipt.objects.defer("payload").order_by("-received_at")
    receipt = receipts.filter(Q(installation__in=installations) | Q(event="ping")).first()
    refusal = receipts.filter(outcome=Receipt.Outcome.REFUSED).first()
    context = {
        "organization": organization,
        "form": form,
        "app": (app := config.app()),
        "problem": config.problem(),
        "in_environment": config.in_environment(),
        "github_url": settings.FOUNDRY_GITHUB_URL,
        "can_manage": can_manage(request.user, organization),
        "connected": bool(app) and has_identity(request.user),
        "accounts": [_account(each, request.user) for each in installations],
        "members_through_app": request.user.is_admin and _names(Installation.objects.all()),
        "receipt": receipt,
        "refusal": None if _is_later(receipt, refusal) else refusal,
        "reachable": manifest.github_can_reach_us(),
        "webhook_url": manifest.webhook_url(),
        "poll_seconds": settings.FOUNDRY_GITHUB_POLL_SECONDS,
    }
    return render(request, "githubdata/overview.html", context, status=status_for(form))


def _account(installation: Installation, user: User) -> Account:
    readable = installation.repositories.filter(repository__in=readable_repositories(user))
    failing = readable.filter(covered=True).exclude(sync_error__in=["", installation.sync_error])
    others = admitting_accounts().filter(organization=installation.organization_id)
    return Account(
        installation,
        progress_of(installation),
        manifest.missing_permissions(installation.permissions),
        list(failing.order_by("full_name")[:MOST_ERRORS]),
        _names(Installation.objects.filter(pk=installation.pk)),
        " or ".join(map(str, others.exclude(pk=installation.pk))),
    )


def _names(installations: QuerySet[Installation]) -> str:
    people = dict.fromkeys(
        each.user.display_name + (f" ({each.role})" * (each.role != Membership.Role.MEMBER))
        for each in members_through(installations)
    )
    more = len(people) - MOST_NAMES
    return ", ".join(list(people)[:MOST_NAMES]) + (f" and {more:,} more" * (more > 0))


def _is_later(one: Receipt | None, other: Receipt | None) -> bool:
    return bool(one and other and one.received_at > other.received_at)
