"""Who may reach this server, and how they sign in."""

from ipaddress import ip_network
from typing import Any
from urllib.parse import urlsplit

from django.core.exceptions import ImproperlyConfigured

from foundry.settings import environment as env

DEBUG = False
SECRET_KEY = env.text("FOUNDRY_SECRET_KEY") or env.stored_secret_key()

# `serve` writes its URL here, so that links printed by other commands have the right port.
FOUNDRY_URL_FILE = env.HOME / "url"
_last_served = FOUNDRY_URL_FILE.read_text("utf-8").strip() if FOUNDRY_URL_FILE.exists() else ""


def settings_for_url(url: str) -> dict[str, Any]:
    """The settings that follow from the server's URL."""
    url = url.rstrip("/")
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.path:
        raise ImproperlyConfigured(
            f"FOUNDRY_URL must look like https://foundry.example.com, not {url!r}."
        )
    host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
    return {
        "FOUNDRY_URL": url,
        "ALLOWED_HOSTS": [host, "127.0.0.1", "localhost", "[::1]"],
        "CSRF_TRUSTED_ORIGINS": [url.lower()],
        "SESSION_COOKIE_SECURE": parts.scheme == "https",
        "CSRF_COOKIE_SECURE": parts.scheme == "https",
    }


_from_url = settings_for_url(env.text("FOUNDRY_URL", _last_served or "http://127.0.0.1:8000"))
FOUNDRY_URL: str = _from_url["FOUNDRY_URL"]
ALLOWED_HOSTS: list[str] = _from_url["ALLOWED_HOSTS"]
CSRF_TRUSTED_ORIGINS: list[str] = _from_url["CSRF_TRUSTED_ORIGINS"]
SESSION_COOKIE_SECURE: bool = _from_url["SESSION_COOKIE_SECURE"]
CSRF_COOKIE_SECURE: bool = _from_url["CSRF_COOKIE_SECURE"]

# Cookies ignore the port, and people run their own Django projects on the same host.
# Over HTTPS, foundry/core/cookies.py puts a prefix before these names.
SESSION_COOKIE_NAME = "foundry_session"
CSRF_COOKIE_NAME = "foundry_csrf"  # also in static/js/credentials.js
CSRF_FAILURE_VIEW = "foundry.core.middleware.csrf_failure"
SESSION_ENGINE = "foundry.core.sessions"
SESSION_COOKIE_AGE = 30 * 24 * 60 * 60

AUTH_USER_MODEL = "users.User"
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": "django.contrib.auth.password_validation.MinimumLengthValidator"},
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
]
LOGIN_URL = "sign_in"
LOGIN_REDIRECT_URL = "home"
LOGOUT_REDIRECT_URL = "sign_in"

FOUNDRY_API_CALLS_PER_MINUTE = env.number("FOUNDRY_API_CALLS_PER_MINUTE", 20_000)
FOUNDRY_WRONG_TOKENS_PER_MINUTE = env.number("FOUNDRY_WRONG_TOKENS_PER_MINUTE", 1_000)
FOUNDRY_WRONG_PASSWORDS = env.number("FOUNDRY_WRONG_PASSWORDS", 10)

_proxies = env.text("FOUNDRY_TRUSTED_PROXIES", "127.0.0.0/8 ::1").replace(",", " ").split()
try:
    FOUNDRY_TRUSTED_PROXIES = [
        ip_network(entry, strict=False) for entry in _proxies if entry.lower() != "none"
    ]
except ValueError:
    raise ImproperlyConfigured(
        "FOUNDRY_TRUSTED_PROXIES must list addresses or networks, such as 10.0.0.0/8, or be none."
    ) from None

# allauth only runs the exchange with GitHub. It stores no account, address or token.
SOCIALACCOUNT_ADAPTER = "githubdata.identity.views.SignInAdapter"
SOCIALACCOUNT_REQUESTS_TIMEOUT = 20
ACCOUNT_USER_MODEL_USERNAME_FIELD = None
ACCOUNT_LOGIN_METHODS = {"email"}
ACCOUNT_SIGNUP_FIELDS = ["email*"]
