"""GitHub's URLs, and the App's credentials, which `githubdata.config` reads."""

from urllib.parse import urlsplit

from django.core.exceptions import ImproperlyConfigured

from foundry.settings import environment as env


def _address(name: str, default: str) -> str:
    typed = env.text(name, default).strip("\"'").rstrip("/")
    url = urlsplit(typed if "://" in typed else f"https://{typed}")
    if url.scheme not in ("http", "https") or not url.hostname or url.username or url.query:
        raise ImproperlyConfigured(f"{name} must look like https://github.example.com.")
    return f"{url.scheme}://{url.netloc.lower()}{url.path}"


def _api_of(web: str) -> str:
    host = urlsplit(web).netloc
    hosted_by_github = host == "github.com" or host.endswith(".ghe.com")
    return f"https://api.{host}" if hosted_by_github else f"{web}/api/v3"


FOUNDRY_GITHUB_URL = _address("FOUNDRY_GITHUB_URL", "https://github.com")
FOUNDRY_GITHUB_API_URL = _address("FOUNDRY_GITHUB_API_URL", _api_of(FOUNDRY_GITHUB_URL))

FOUNDRY_GITHUB_APP_ID = env.text("FOUNDRY_GITHUB_APP_ID")
FOUNDRY_GITHUB_APP_CLIENT_ID = env.text("FOUNDRY_GITHUB_APP_CLIENT_ID")
FOUNDRY_GITHUB_APP_CLIENT_SECRET = env.text("FOUNDRY_GITHUB_APP_CLIENT_SECRET")
FOUNDRY_GITHUB_APP_PRIVATE_KEY = env.text("FOUNDRY_GITHUB_APP_PRIVATE_KEY")
FOUNDRY_GITHUB_APP_WEBHOOK_SECRET = env.text("FOUNDRY_GITHUB_APP_WEBHOOK_SECRET")

FOUNDRY_GITHUB_POLL_SECONDS = env.number("FOUNDRY_GITHUB_POLL_SECONDS", 60)
if not FOUNDRY_GITHUB_POLL_SECONDS:
    raise ImproperlyConfigured("FOUNDRY_GITHUB_POLL_SECONDS must be at least 1.")
