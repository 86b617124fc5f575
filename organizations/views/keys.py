from django.contrib import messages
from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST, require_safe

from foundry.core.paging import paginate
from organizations import selectors
from organizations.access import (
    access_organization,
    can_manage,
    require_manager,
    require_server_administrator,
)
from organizations.actions.keys import remove_model_key, save_model_key
from organizations.actions.organizations import set_server_key_use
from organizations.key_forms import ModelKeyForm
from organizations.models import Organization, Provider
from users.http import AuthenticatedRequest, next_url, refusals_on, status_for


def model_keys(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    if request.method != "POST":
        return _page(request, organization)
    require_manager(request.user, organization, "change its model keys")
    provider = _provider(request)
    form = ModelKeyForm(request.POST, provider=provider)
    if form.is_valid():
        with refusals_on(form):
            save_model_key(organization, provider, **form.cleaned_data, by=request.user)
            messages.success(request, f"{provider.label} key saved")
            return redirect(next_url(request) or request.path)
    return _page(request, organization, **{provider.value: form})


@require_POST
def remove(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    had_one = organization.provider_keys.filter(provider=_provider(request)).exists()
    remove_model_key(organization, _provider(request), by=request.user)
    messages.success(request, "Key removed" if had_one else "There was no key to remove")
    return redirect("model_keys", slug)


@require_safe
def server_keys(request: AuthenticatedRequest) -> HttpResponse:
    require_server_administrator(request.user, "decide who uses the server's model keys")
    organizations = Organization.objects.select_related("personal_for")
    context = {
        "page": paginate(organizations, "slug", after=request.GET.get("after")),
        "providers": [Provider(key.provider).label for key in selectors.server_keys()],
    }
    return render(request, "organizations/server_keys.html", context)


@require_POST
def grant_server_keys(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    # An administrator need not be a member, so the role is checked before the slug is looked up.
    require_server_administrator(request.user, "decide who uses the server's model keys")
    organization = get_object_or_404(Organization, slug=slug)
    set_server_key_use(organization, request.POST.get("allowed") == "yes", by=request.user)
    return redirect(next_url(request) or "server_keys")


def _provider(request: AuthenticatedRequest) -> Provider:
    if (name := request.POST.get("provider")) not in Provider.values:
        raise ValidationError(f"The provider is one of: {', '.join(Provider.values)}.")
    return Provider(name)


def _page(
    request: AuthenticatedRequest, organization: Organization, **refused: ModelKeyForm
) -> HttpResponse:
    own = {key.provider: key for key in organization.provider_keys.defer("sealed_key")}
    on_server = {key.provider for key in selectors.server_keys()}
    providers = []
    for provider in Provider:
        saved = own.get(provider)
        blank = ModelKeyForm(None, provider=provider, saved=saved)
        providers.append(
            {
                "provider": provider,
                "saved": saved,
                "on_server": provider in on_server and organization.uses_server_keys,
                "form": refused.get(provider, blank),
            }
        )
    context = {
        "organization": organization,
        "providers": providers,
        "server_has_keys": bool(on_server),
        "can_manage": can_manage(request.user, organization),
    }
    status = status_for(*refused.values())
    return render(request, "organizations/model_keys.html", context, status=status)
