"""The manifest flow: the browser takes a description to GitHub, and brings back a code."""

import json
import secrets
from urllib.parse import urlsplit

from django.conf import settings
from django.contrib import messages
from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.utils.crypto import constant_time_compare
from django.views.decorators.http import require_GET, require_POST

from foundry.core.middleware import POLICY
from githubdata import manifest
from githubdata.actions import apps as actions
from githubdata.forms import AppForm
from githubdata.views.overview import render_overview
from organizations.access import access_organization
from users.http import AuthenticatedRequest

SESSION_KEY = "github_manifest"


@require_POST
def create(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    actions.require_room_for_app(by=request.user)
    form = AppForm(request.POST)
    if not form.is_valid():
        return render_overview(request, organization, form)
    state, owner = secrets.token_urlsafe(), form.cleaned_data.pop("owner")
    request.session[SESSION_KEY] = {"state": state, "slug": slug}
    context = {
        "action": manifest.creation_url(owner, state),
        "manifest": json.dumps(manifest.manifest(**form.cleaned_data, origin=_origin(request))),
    }
    response = render(request, "githubdata/to_github.html", context)
    github = urlsplit(settings.FOUNDRY_GITHUB_URL)
    response["Content-Security-Policy"] = POLICY.replace(
        "form-action 'self'", f"form-action {github.scheme}://{github.netloc}"
    )
    return response


@require_GET
def created(request: AuthenticatedRequest) -> HttpResponse:
    begun = request.session.get(SESSION_KEY)
    if not begun or not constant_time_compare(begun["state"], request.GET.get("state", "")):
        raise ValidationError("This App was not begun in this browser. Start again from Settings.")
    organization = access_organization(request.user, begun["slug"])
    app = actions.create_app(organization, request.GET.get("code", ""), by=request.user)
    del request.session[SESSION_KEY]
    messages.success(request, f"Created the GitHub App {app}")
    return redirect("github_settings", organization.slug)


@require_POST
def remove(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    actions.remove_app(access_organization(request.user, slug), by=request.user)
    messages.success(request, "Removed the GitHub App")
    return redirect("github_settings", slug)


def _origin(request: AuthenticatedRequest) -> str:
    # Behind a proxy the request looks like plain HTTP, so use FOUNDRY_URL if its host matches.
    host = request.get_host()
    if urlsplit(f"//{host}").hostname == urlsplit(settings.FOUNDRY_URL).hostname:
        return settings.FOUNDRY_URL
    return f"{request.scheme}://{host}"
