from django.contrib import messages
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
from organizations.actions.key_trials import try_model_key
from organizations.actions.keys import allow_personal_keys, remove_model_key, save_model_key
from organizations.actions.organizations import set_server_key_use
from organizations.billing.plans import is_enabled as has_billing
from organizations.key_forms import ModelKeyForm
from organizations.models import Organization, Provider
from organizations.views.key_sections import posted_provider, saved_message, sections, show_report
from users.http import AuthenticatedRequest, next_url, refusals_on, status_for


def model_keys(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    if request.method != "POST":
        return _page(request, organization)
    require_manager(request.user, organization, "change its model keys")
    provider = posted_provider(request)
    earlier = organization.provider_keys.filter(provider=provider).first()
    form = ModelKeyForm(request.POST, provider=provider, saved=earlier)
    if form.is_valid():
        with refusals_on(form):
            save_model_key(organization, provider, **form.cleaned_data, by=request.user)
            messages.success(request, saved_message(provider, form, earlier))
            return redirect(next_url(request) or request.path)
    return _page(request, organization, **{provider.value: form})


@require_POST
def remove(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    had_one = organization.provider_keys.filter(provider=posted_provider(request)).exists()
    remove_model_key(organization, posted_provider(request), by=request.user)
    messages.success(request, "Key removed" if had_one else "There was no key to remove")
    return redirect("model_keys", slug)


@require_POST
def try_key(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    provider, model = posted_provider(request), request.POST.get("model", "")
    return show_report(request, try_model_key(organization, provider, model=model, by=request.user))


@require_POST
def set_personal_key_use(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    allowed = request.POST.get("allowed") == "yes"
    allow_personal_keys(access_organization(request.user, slug), allowed, by=request.user)
    messages.success(request, f"Personal keys {'allowed' if allowed else 'turned off'}")
    return redirect("model_keys", slug)


@require_safe
def server_keys(request: AuthenticatedRequest) -> HttpResponse:
    require_server_administrator(request.user, "decide who uses the server's model keys")
    organizations = Organization.objects.select_related("personal_for")
    context = {
        "page": paginate(organizations, "slug", after=request.GET.get("after")),
        "providers": [Provider(key.provider).label for key in selectors.server_keys()],
        "bills": has_billing(),
    }
    return render(request, "organizations/server_keys.html", context)


@require_POST
def grant_server_keys(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    # An administrator need not be a member, so the role is checked before the slug is looked up.
    require_server_administrator(request.user, "decide who uses the server's model keys")
    organization = get_object_or_404(Organization, slug=slug)
    set_server_key_use(organization, request.POST.get("allowed") == "yes", by=request.user)
    return redirect(next_url(request) or "server_keys")


def _page(
    request: AuthenticatedRequest, organization: Organization, **refused: ModelKeyForm
) -> HttpResponse:
    on_server = [key.provider for key in selectors.server_keys()]
    granted = on_server if organization.uses_server_keys else []
    context = {
        "organization": organization,
        "providers": sections(organization.provider_keys.defer("sealed_key"), refused, granted),
        "server_has_keys": bool(on_server),
        "can_manage": can_manage(request.user, organization),
        "personal": [str(key) for key in request.user.model_keys.only("provider", "user")],
    }
    status = status_for(*refused.values())
    return render(request, "organizations/model_keys.html", context, status=status)
