import re
from urllib.parse import quote

from django.core.exceptions import ValidationError

from organizations.hosts import split_url
from organizations.models import Provider

LONGEST_BASE_URL = 500
ENDPOINT = re.compile(r"/(messages|responses|chat/completions)$")
VERSION = re.compile(r"/v\d")
OWN = {"anthropic": "api.anthropic.com", "openai": "api.openai.com/v1"}


def clean_base_url(provider: str, typed: str) -> str:
    """Anthropic's clients add `/v1` themselves; OpenAI's expect it in the base URL.

    The provider's own address is the same as none.
    """
    text = typed.strip().strip("\"'")
    if not text:
        return ""
    if len(text) > LONGEST_BASE_URL or not text.isprintable() or "\ufffd" in text:
        raise ValidationError(f"A base URL is one line of at most {LONGEST_BASE_URL} characters.")
    parts, _, authority = split_url(text if "://" in text else f"https://{text}")
    # Require a scheme for a host with a port, which may be a local server without TLS.
    if parts.scheme not in ("http", "https") or (parts.port and "://" not in text):
        raise ValidationError("A base URL starts with https:// or http://.")
    if "@" in parts.netloc or parts.query:
        raise ValidationError("A base URL cannot hold a user name, a password or a query.")
    path = ENDPOINT.sub("", quote(parts.path, safe="/%~+,=:@").rstrip("/"))
    if provider == Provider.ANTHROPIC:
        path = path.removesuffix("/v1")
    elif not VERSION.search(path):
        path += "/v1"
    if f"{authority}{path}" == OWN.get(provider):
        return ""
    url = f"{parts.scheme}://{authority}{path}"
    if len(url) > LONGEST_BASE_URL:
        raise ValidationError(f"A base URL has at most {LONGEST_BASE_URL} characters.")
    return url
