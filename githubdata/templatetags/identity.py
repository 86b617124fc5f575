"""Lets the pages of lower apps offer GitHub without importing `githubdata`."""

from typing import Any

from django import template
from django.template import RequestContext

from githubdata import config
from githubdata.identity import has_identity
from githubdata.models import Identity
from organizations.access import hidden_repositories
from organizations.models import Organization
from users.models import User

register = template.Library()


@register.simple_tag
def has_github_app() -> bool:
    return config.app() is not None


@register.inclusion_tag("identity/account.html")
def github_account(user: User) -> dict[str, Any]:
    identity = Identity.objects.filter(user=user).first()
    return {"has_app": has_github_app(), "identity": identity}


@register.inclusion_tag("identity/hidden.html", takes_context=True)
def hidden_repositories_notice(
    context: RequestContext, organization: Organization
) -> dict[str, Any]:
    user = context["user"]
    hidden = hidden_repositories(user, organization).exists()
    shown = hidden and not has_identity(user) and has_github_app()
    return {"shown": shown, "organization": organization, "next": context["request"].path}
