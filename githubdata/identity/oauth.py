"""django-allauth runs the OAuth exchange, with its state and PKCE. Foundry keeps the accounts.

allauth's own GitHub provider is adapted, because it reads GitHub's URLs only once, at import, and
cannot set them separately.
"""

from typing import Any

from allauth.socialaccount.models import SocialApp, SocialLogin, SocialToken
from allauth.socialaccount.providers.base import ProviderException
from allauth.socialaccount.providers.github.provider import GitHubProvider
from allauth.socialaccount.providers.oauth2.views import OAuth2Adapter
from django.conf import settings
from django.http import Http404, HttpRequest
from django.urls import reverse

from githubdata import config
from githubdata.client import Client, GithubError
from githubdata.identity.accounts import Profile
from githubdata.identity.grants import Grant, token_url


class GithubAdapter(OAuth2Adapter):  # type: ignore[misc]
    provider_id = "github"
    headers = {"Accept": "application/json"}

    def __init__(self, request: HttpRequest) -> None:
        super().__init__(request)
        self.authorize_url = f"{settings.FOUNDRY_GITHUB_URL}/login/oauth/authorize"
        self.access_token_url = token_url()

    def get_provider(self) -> "OAuthProvider":
        if not (app := config.app()):
            raise Http404
        credentials = {"client_id": app.client_id, "secret": app.client_secret}
        return OAuthProvider(self.request, SocialApp(provider=self.provider_id, **credentials))

    def get_callback_url(self, request: HttpRequest, app: SocialApp) -> str:
        return settings.FOUNDRY_URL + reverse("github_callback")

    def complete_login(
        self, request: HttpRequest, app: SocialApp, token: SocialToken, **kwargs: Any
    ) -> SocialLogin:
        try:
            account = Client(token.token).get("/user")
        except GithubError as error:
            raise ProviderException(str(error)) from error
        return self.get_provider().sociallogin_from_response(request, account)


class OAuthProvider(GitHubProvider):  # type: ignore[misc]
    oauth2_adapter_class = GithubAdapter
    pkce_enabled_default = True

    def get_default_scope(self) -> list[str]:
        """An App has permissions, not scopes."""
        return []


def profile_of(login: SocialLogin) -> Profile:
    account, token = login.account.extra_data, login.token
    grant = Grant(token.token, token.token_secret, token.expires_at)
    return Profile(account["id"], account["login"], account.get("name") or "", grant)
