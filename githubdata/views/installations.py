from urllib.parse import urlencode

from django.contrib import messages
from django.core import signing
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_GET, require_POST

from foundry.core.errors import USER_ERRORS, explain
from githubdata.access import access_installation
from githubdata.actions import installations as actions
from githubdata.client import app_client
from githubdata.errors import as_refusal
from githubdata.models import Installation
from organizations.access import access_organization, can_manage, require_manager
from organizations.models import Organization
from organizations.selectors import organizations_of
from users.http import AuthenticatedRequest

STATE_SECONDS = 60 * 60


@require_GET
def install(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    require_manager(request.user, access_organization(request.user, slug), "link a GitHub account")
    state = urlencode({"state": _signer(request).sign(slug)})
    with as_refusal():
        page = app_client().get("/app")["html_url"]
    return redirect(f"{page}/installations/new?{state}")


@require_GET
def installed(request: AuthenticatedRequest) -> HttpResponse:
    """Where GitHub sends people after they install, also if they did not begin in Foundry."""
    try:
        slug = _signer(request).unsign(request.GET.get("state", ""), max_age=STATE_SECONDS)
    except signing.BadSignature:
        managed = [o for o in organizations_of(request.user) if can_manage(request.user, o)]
        return render(request, "githubdata/choose.html", {"organizations": managed})
    organization, given = access_organization(request.user, slug), request.GET
    if given.get("installation_id", "").isdecimal() and len(given["installation_id"]) < 20:
        return _link(request, organization, int(given["installation_id"]))
    messages.info(request, "Link the account here once an owner has approved the App on GitHub.")
    return redirect("github_settings", slug)


@require_GET
def linkable(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    visible = actions.visible_installations(organization, by=request.user)
    linked = Installation.objects.filter(pk__in=[each["id"] for each in visible])
    homes = dict(linked.values_list("pk", "organization"))
    rows = [{**each, "linked_to": homes.get(each["id"])} for each in visible]
    context = {"organization": organization, "installations": rows}
    return render(request, "githubdata/linkable.html", context)


@require_POST
def link(request: AuthenticatedRequest, slug: str, installation_id: int) -> HttpResponse:
    return _link(request, access_organization(request.user, slug), installation_id)


@require_POST
def sync(request: AuthenticatedRequest, slug: str, installation_id: int) -> HttpResponse:
    actions.request_sync(access_installation(request.user, slug, installation_id), by=request.user)
    return redirect("github_settings", slug)


@require_POST
def unlink(request: AuthenticatedRequest, slug: str, installation_id: int) -> HttpResponse:
    installation = access_installation(request.user, slug, installation_id)
    actions.unlink_installation(installation, by=request.user)
    messages.success(request, f"Unlinked {installation}")
    return redirect("github_settings", slug)


def _link(
    request: AuthenticatedRequest, organization: Organization, installation_id: int
) -> HttpResponse:
    try:
        installation = actions.link_installation(organization, installation_id, by=request.user)
    except USER_ERRORS as refusal:
        messages.error(request, explain(refusal))
    else:
        messages.success(request, f"Linked {installation}")
    return redirect("github_settings", organization.slug)


def _signer(request: AuthenticatedRequest) -> signing.TimestampSigner:
    """A signer for one person, so that nobody else can send them a link that picks the
    organization.
    """
    return signing.TimestampSigner(salt=f"github.install:{request.user.pk}")
