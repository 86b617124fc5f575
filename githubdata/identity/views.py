from typing import Any, NoReturn

from allauth.core.exceptions import ImmediateHttpResponse
from allauth.socialaccount.adapter import DefaultSocialAccountAdapter
from allauth.socialaccount.models import SocialLogin
from allauth.socialaccount.providers.base import AuthError, AuthProcess, ProviderException
from allauth.socialaccount.providers.oauth2.client import OAuth2Error
from allauth.socialaccount.providers.oauth2.views import OAuth2CallbackView
from django.conf import settings
from django.contrib import messages
from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_GET, require_POST
from django_htmx.http import HttpResponseClientRedirect

from foundry.core.errors import USER_ERRORS, Conflict, explain, status_of
from githubdata.client import GithubError
from githubdata.identity import accounts
from githubdata.identity.oauth import GithubAdapter, profile_of
from organizations.access import find_invitation
from organizations.models import Invitation
from users.http import AuthenticatedRequest, next_url, redirect_with_full_load
from users.models import User
from users.views.sign_in import start_session

DEAD_INVITATION = "This invitation has expired, was revoked or has already been used."

callback = never_cache(require_GET(OAuth2CallbackView.adapter_view(GithubAdapter)))


@login_not_required
@never_cache
@require_POST
def start(request: HttpRequest) -> HttpResponse:
    """Sign in with GitHub or, for someone who is signed in, connect it."""
    provider = GithubAdapter(request).get_provider()
    data = {"user": request.user.pk, "invitation": None}
    if secret := request.POST.get("invitation"):
        if not (invitation := find_invitation(secret)):
            raise Conflict(DEAD_INVITATION)
        data["invitation"] = invitation.pk
    url = provider.redirect(request, AuthProcess.LOGIN, next_url(request), data).url
    if "HX-Request" in request.headers:
        return HttpResponseClientRedirect(url)
    # Not a redirect, because the CSP's form-action would apply to it and to all that follow.
    response = render(request, "identity/leaving.html", {"url": url})
    response["Refresh"] = f"0; url={url}"
    return response


@require_POST
def disconnect(request: AuthenticatedRequest) -> HttpResponse:
    accounts.disconnect(by=request.user)
    messages.success(request, "GitHub disconnected")
    return redirect_with_full_load(request, reverse("account"))


class SignInAdapter(DefaultSocialAccountAdapter):  # type: ignore[misc]
    """Takes over from allauth once GitHub has answered, before allauth would make an account."""

    def pre_social_login(self, request: HttpRequest, sociallogin: SocialLogin) -> NoReturn:
        try:
            response = _arrive(request, sociallogin)
        except USER_ERRORS as refusal:
            response = _refused(request, explain(refusal), status_of(refusal))
        except GithubError as error:
            response = _refused(request, f"{error} Try again later.", 424)
        raise ImmediateHttpResponse(response)

    def on_authentication_error(
        self,
        request: HttpRequest,
        provider: object,
        error: str | None = None,
        exception: Exception | None = None,
        extra_context: dict[str, Any] | None = None,
    ) -> NoReturn:
        if error == AuthError.CANCELLED:
            reason = "You cancelled on GitHub, so nothing has changed."
        elif "state" not in (extra_context or {}):
            reason = (
                "This attempt is over ten minutes old, was already used, or began in another "
                f"browser or at an address other than {settings.FOUNDRY_URL}."
            )
        elif exception is None or isinstance(exception, OAuth2Error):
            reason = (
                "GitHub did not confirm who you are. If that keeps happening, an administrator "
                "should check the App’s client secret and callback URL."
            )
        else:
            cause = (
                exception
                if isinstance(exception, ProviderException)
                else "GitHub cannot be reached."
            )
            reason = f"{cause} Try again later."
        raise ImmediateHttpResponse(_refused(request, reason, 400))


def _arrive(request: HttpRequest, login: SocialLogin) -> HttpResponse:
    profile, data, destination = profile_of(login), login.state["data"], login.state.get("next")
    if data["user"] != request.user.pk:
        raise PermissionDenied("Someone signed in or out of this browser in the meantime.")
    if isinstance(request.user, User):
        accounts.connect(profile, by=request.user)
        messages.success(request, f"Connected to {profile.login} on GitHub")
        return redirect(destination or "account")
    invitation = Invitation.objects.filter(pk=data["invitation"]).first()
    if data["invitation"] and not invitation:
        raise Conflict(DEAD_INVITATION)
    start_session(request, accounts.sign_in(profile, invitation))
    return redirect(invitation.organization if invitation else destination or "home")


def _refused(request: HttpRequest, reason: str, status: int) -> HttpResponse:
    return render(request, "identity/refused.html", {"reason": reason}, status=status)
