from datetime import timedelta

from django.contrib import messages
from django.contrib.auth import update_session_auth_hash
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.utils import timezone
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST, require_safe

from users.actions import commits, signing
from users.actions.accounts import announce_access_change, rename_user, set_password
from users.actions.sign_in import WRONG_CURRENT_PASSWORD, check_password
from users.actions.tokens import create_api_token, revoke_api_token
from users.forms import ApiTokenForm, CommitsForm, Form, NameForm, PasswordForm
from users.http import (
    AuthenticatedRequest,
    address_of,
    redirect_with_full_load,
    refusals_on,
    status_for,
)
from users.views.sign_in import came_by_link_just_now, forget_link


@require_safe
def account(request: AuthenticatedRequest) -> HttpResponse:
    return _page(request)


@require_POST
def rename(request: AuthenticatedRequest) -> HttpResponse:
    form = NameForm(request.POST)
    if not form.is_valid():
        return _page(request, name_form=form)
    rename_user(request.user, form.cleaned_data["name"])
    messages.success(request, "Name saved")
    return redirect_with_full_load(request, reverse("account"))


@require_POST
def change_password(request: AuthenticatedRequest) -> HttpResponse:
    user = request.user
    form = PasswordForm(request.POST, needs_current=_needs_current_password(request))
    if form.is_valid() and (current := form.cleaned_data.get("current_password")):
        with refusals_on(form, "current_password"):
            check_password(
                user.email, current, address=address_of(request), if_wrong=WRONG_CURRENT_PASSWORD
            )
    if form.errors:
        return _page(request, password_form=form)
    set_password(user, form.cleaned_data["new_password"])
    update_session_auth_hash(request, user)
    forget_link(request)
    announce_access_change(user.pk)
    messages.success(
        request,
        "Password saved. Your other browsers are signed out, and your sign-in links are void."
        + " Your API tokens still work." * user.api_tokens.exists(),
    )
    return redirect_with_full_load(request, reverse("account"))


@require_POST
def configure_commits(request: AuthenticatedRequest) -> HttpResponse:
    form = CommitsForm(request.POST, user=request.user)
    if form.is_valid():
        with refusals_on(form, "commit_email"):
            changes = {name: form.cleaned_data[name] for name in form.changed_data}
            commits.configure_commits(request.user, **changes)
            messages.success(request, "Commit settings saved")
            return redirect("account")
    return _page(request, commits_form=form)


@require_POST
def replace_signing_key(request: AuthenticatedRequest) -> HttpResponse:
    signing.replace_signing_key(by=request.user)
    messages.success(request, "Signing key replaced. Add the new one wherever the old one was.")
    return redirect("account")


@require_POST
@never_cache
def create_token(request: AuthenticatedRequest) -> HttpResponse:
    form = ApiTokenForm(request.POST)
    if not form.is_valid():
        return _page(request, token_form=form)
    name, days = form.cleaned_data["token_name"], form.cleaned_data["days"]
    expires_at = timezone.now() + timedelta(days=days) if days else None
    secret = create_api_token(request.user, name, expires_at=expires_at, by=request.user)
    # Render, not redirect: a redirect would need the token stored in the clear until the next
    # request.
    return _page(request, new_token=secret)


@require_POST
def revoke_token(request: AuthenticatedRequest, token_id: int) -> HttpResponse:
    revoke_api_token(get_object_or_404(request.user.api_tokens, pk=token_id), by=request.user)
    messages.success(request, "Token revoked")
    return redirect("account")


def _needs_current_password(request: AuthenticatedRequest) -> bool:
    """False just after signing in by link, which is how a forgotten password is replaced."""
    return request.user.has_password and not came_by_link_just_now(request)


def _page(request: AuthenticatedRequest, new_token: str = "", **refused: Form) -> HttpResponse:
    context = {
        "name_form": NameForm(initial={"name": request.user.name}),
        "password_form": PasswordForm(needs_current=_needs_current_password(request)),
        "commits_form": CommitsForm(user=request.user),
        "signing_key": signing.signing_key_of(request.user),
        "token_form": ApiTokenForm(),
        "tokens": request.user.api_tokens.order_by("-id"),
        "new_token": new_token,
        **refused,
    }
    return render(request, "users/account.html", context, status=status_for(*refused.values()))
