from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST

from organizations.actions.key_trials import try_personal_key
from organizations.actions.keys import remove_personal_key, save_personal_key
from organizations.key_forms import ModelKeyForm
from organizations.selectors import organizations_of
from organizations.views.key_sections import posted_provider, saved_message, sections, show_report
from users.http import AuthenticatedRequest, next_url, refusals_on, status_for


def personal_keys(request: AuthenticatedRequest) -> HttpResponse:
    if request.method != "POST":
        return _page(request)
    provider = posted_provider(request)
    earlier = request.user.model_keys.filter(provider=provider).first()
    form = ModelKeyForm(request.POST, provider=provider, saved=earlier)
    if form.is_valid():
        with refusals_on(form):
            save_personal_key(provider, **form.cleaned_data, by=request.user)
            messages.success(request, saved_message(provider, form, earlier))
            return redirect(next_url(request) or request.path)
    return _page(request, **{provider.value: form})


@require_POST
def remove(request: AuthenticatedRequest) -> HttpResponse:
    provider = posted_provider(request)
    had_one = request.user.model_keys.filter(provider=provider).exists()
    remove_personal_key(provider, by=request.user)
    messages.success(request, "Key removed" if had_one else "There was no key to remove")
    return redirect("personal_keys")


@require_POST
def try_key(request: AuthenticatedRequest) -> HttpResponse:
    provider, model = posted_provider(request), request.POST.get("model", "")
    return show_report(request, try_personal_key(provider, model=model, by=request.user))


def _page(request: AuthenticatedRequest, **refused: ModelKeyForm) -> HttpResponse:
    context = {
        "providers": sections(request.user.model_keys.defer("sealed_key"), refused),
        "not_in": organizations_of(request.user).filter(allows_personal_keys=False),
    }
    status = status_for(*refused.values())
    return render(request, "organizations/personal_keys.html", context, status=status)
