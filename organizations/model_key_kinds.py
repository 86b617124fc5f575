"""Credentials that look like a model key, and that no agent can work with."""

import re
from contextlib import suppress

from django.core.exceptions import ValidationError
from django.utils.http import urlsafe_base64_decode

from organizations.models import Provider

CONSOLES = {"anthropic": "the Claude Console", "openai": "OpenAI’s API platform"}
# Access, refresh and browser tokens, alone or inside the file where `claude` keeps them.
CLAUDE_SIGN_IN = re.compile(r"sk-ant-(oat|ort|sid)")
JWT_CLAIMS = re.compile(r"eyJ[\w-]+\.([\w-]+)\.")
ADMIN_KEY = re.compile(r"sk-(ant-)?admin")
KEY_OF = {
    Provider.ANTHROPIC: re.compile(r"sk-ant-api"),
    Provider.OPENAI: re.compile(r"sk-(proj|svcacct)-"),
}


def refuse_subscription(pasted: str) -> None:
    if CLAUDE_SIGN_IN.search(pasted):
        plan, provider = "Claude", Provider.ANTHROPIC
    elif any(map(_is_of_chatgpt, JWT_CLAIMS.findall(pasted))):
        plan, provider = "ChatGPT", Provider.OPENAI
    else:
        return
    raise ValidationError(
        f"This is the sign-in token of a {plan} subscription, not an API key. Subscriptions cannot "
        f"be used: one is for a single person in {provider.label}’s own apps, and a server like "
        f"this one may not store or relay it. Create an API key in {CONSOLES[provider]}."
    )


def require_api_key(provider: str, key: str) -> None:
    """Refuse a key that the provider itself would reject. A gateway's key is not checked."""
    refuse_subscription(key)
    if ADMIN_KEY.match(key):
        raise ValidationError(
            "This is an admin key, which manages an account and cannot call models. "
            f"Create an API key in {CONSOLES[provider]}."
        )
    for issuer, pattern in KEY_OF.items():
        if issuer != provider and pattern.match(key):
            raise ValidationError(f"This is an {issuer.label} key. Enter it under {issuer.label}.")


def _is_of_chatgpt(claims: str) -> bool:
    with suppress(ValueError):
        return b'"https://api.openai.com/auth"' in urlsafe_base64_decode(claims)
    return False
