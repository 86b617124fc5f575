"""GitHub's REST and GraphQL APIs. Keyword arguments are the query of a GET, else the JSON body."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any
from urllib.parse import urlencode, urljoin

import jwt
import requests
from django.conf import settings
from django.core.exceptions import ValidationError
from django.utils import timezone

from foundry.core.secrets import seal, unseal
from githubdata import config
from githubdata.errors import (
    SECONDARY_WAIT,
    GithubError,
    RateLimited,
    Unavailable,
    error_of,
    reasons_in,
    wait_in,
)
from githubdata.models import Installation
from githubdata.quota import note_quota
from githubdata.shapes import ETags

__all__ = [
    "Client",
    "GithubError",
    "RateLimited",
    "Unavailable",
    "app_client",
    "installation_client",
]

HEADERS = {
    "Accept": "application/vnd.github+json",
    "User-Agent": "Foundry",
    "X-GitHub-Api-Version": "2022-11-28",
}
TIMEOUT = (5, 20)
PER_PAGE = 100
MOST_PAGES = 1_000
MOST_REDIRECTS = 3
TOKEN_MARGIN = timedelta(minutes=5)

Payload = dict[str, Any]


@dataclass(frozen=True)
class Page:
    items: list[Payload]
    next_url: str
    etag: str


class Client:
    def __init__(self, token: str = "") -> None:
        self._token = token
        self._session = requests.Session()
        self._session.headers.update(HEADERS)

    def get(self, path: str, /, **query: Any) -> Any:
        return _json(self.request("GET", url_of(path, **query)))

    def post(self, path: str, /, **body: Any) -> Any:
        return _json(self.request("POST", path, body=body))

    def put(self, path: str, /, **body: Any) -> Any:
        return _json(self.request("PUT", path, body=body))

    def patch(self, path: str, /, **body: Any) -> Any:
        return _json(self.request("PATCH", path, body=body))

    def graphql(self, query: str, /, **variables: Any) -> Any:
        """The answer's `data`. GraphQL reports its errors with status 200."""
        body = {"query": query, "variables": variables}
        answer = _json(response := self.request("POST", _graphql_url(), body=body))
        if errors := answer.get("errors"):
            if any(error.get("type") in ("RATE_LIMIT", "RATE_LIMITED") for error in errors):
                raise RateLimited(wait_in(response) or SECONDARY_WAIT)
            raise GithubError(f"GitHub refused: {reasons_in(answer)}.", 200, answer)
        return answer["data"]

    def pages(self, path: str, /, **query: Any) -> Iterator[Payload]:
        """Each item of every page of a list."""
        for _, page in self._walk(url_of(path, **{"per_page": PER_PAGE, **query})):
            yield from page.items

    def page(self, url: str) -> Page:
        return _page(self.request("GET", url))

    def page_if_changed(self, url: str, etag: str) -> Page | None:
        response = self.request("GET", url, etag=etag)
        return None if response.status_code == 304 else _page(response)

    def get_if_changed(self, path: str, known: ETags) -> tuple[Payload | None, ETags]:
        """Return the object, or None if it is unchanged, and the ETags to pass next time."""
        response = self.request("GET", path, etag=known.get(path, ""))
        if response.status_code == 304:
            return None, known
        return _json(response), {path: response.headers.get("ETag", "")}

    def list_if_changed(self, path: str, known: ETags) -> tuple[list[Payload] | None, ETags]:
        """Return the whole list, or None if it is unchanged, and the ETags to pass next time."""
        first = url_of(path, per_page=PER_PAGE)
        if first in known and not any(self.page_if_changed(*each) for each in known.items()):
            return None, known
        items, etags = [], {}
        for url, page in self._walk(first):
            items += page.items
            etags[url] = page.etag
        # Keep no ETags if the last page is full: a new item would start a new page and change no
        # ETag.
        return items, etags if len(page.items) < PER_PAGE else {}

    def request(
        self, method: str, path: str, *, body: Payload | None = None, etag: str = ""
    ) -> requests.Response:
        """Send a request, and raise for a status of 400 or more. No redirect leaves the API."""
        url = url_of(path)
        if not _in_api(url):
            raise GithubError("GitHub pointed to an address outside FOUNDRY_GITHUB_API_URL.")
        # Followed by hand, because requests would repeat a POST to a renamed repository as a GET.
        for _ in range(MOST_REDIRECTS + 1):
            response = self._send(method, url, body, etag)
            if response.status_code >= 400:
                raise error_of(response)
            url = urljoin(url, response.headers.get("Location", ""))
            if response.status_code not in (301, 307, 308) or not _in_api(url):
                return response
        raise GithubError("GitHub redirected too many times.", response.status_code)

    def _walk(self, url: str) -> Iterator[tuple[str, Page]]:
        for _ in range(MOST_PAGES):
            page = self.page(url)
            yield url, page
            if not (url := page.next_url):
                return
        raise GithubError(f"A list on GitHub has more than {MOST_PAGES:,} pages.")

    def _send(self, method: str, url: str, body: Payload | None, etag: str) -> requests.Response:
        try:
            return self._session.request(
                method,
                url,
                json=body or None,
                headers={"If-None-Match": etag} if etag else {},
                auth=self._authorize,  # A plain header would lose to an entry in ~/.netrc.
                timeout=TIMEOUT,
                allow_redirects=False,
            )
        except requests.Timeout:
            raise Unavailable("GitHub took too long to answer.") from None
        except requests.exceptions.SSLError:
            raise Unavailable(
                "GitHub’s certificate is not trusted. Name its authority in REQUESTS_CA_BUNDLE."
            ) from None
        except requests.RequestException:
            raise Unavailable("GitHub cannot be reached.") from None

    def _authorize(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
        return request


class InstallationClient(Client):
    """Fetches an installation token on first use, and again if it expires or is revoked."""

    def __init__(self, installation: Installation) -> None:
        super().__init__()
        self._installation = installation

    def _send(self, method: str, url: str, body: Payload | None, etag: str) -> requests.Response:
        self._token = self._stored_token() or self._new_token()
        response = super()._send(method, url, body, etag)
        if response.status_code == 401:
            self._token = self._new_token()
            response = super()._send(method, url, body, etag)
        note_quota(self._installation.pk, response.headers)
        return response

    def _stored_token(self) -> str:
        expires_at = self._installation.token_expires_at
        if not expires_at or expires_at < timezone.now() + TOKEN_MARGIN:
            return ""
        try:
            return unseal(self._installation.sealed_token)
        except ValidationError:
            return ""

    def _new_token(self) -> str:
        answer = app_client().post(f"/app/installations/{self._installation.pk}/access_tokens")
        fields = {
            "sealed_token": seal(answer["token"]),
            "token_expires_at": datetime.fromisoformat(answer["expires_at"]),
        }
        Installation.objects.filter(pk=self._installation.pk).update(**fields)
        vars(self._installation).update(fields)
        return str(answer["token"])


def app_client() -> Client:
    """Acts as the App itself, for the next eight minutes at least."""
    app = config.require_app()
    return Client(_app_token(app.id, app.private_key, minute=int(time.time()) // 60))


def installation_client(installation: Installation) -> Client:
    if installation.problem:
        raise ValidationError(installation.problem)
    return InstallationClient(installation)


def url_of(path: str, /, **query: Any) -> str:
    url = settings.FOUNDRY_GITHUB_API_URL + path if path.startswith("/") else path
    return f"{url}{'&' if '?' in url else '?'}{urlencode(query)}" if query else url


@lru_cache(maxsize=1)
def _app_token(app_id: int, private_key: str, *, minute: int) -> str:
    # Backdated and short of the ten minutes allowed, in case the two clocks differ.
    claims = {"iss": str(app_id), "iat": (minute - 1) * 60, "exp": (minute + 9) * 60}
    return jwt.encode(claims, private_key, "RS256")


def _graphql_url() -> str:
    return settings.FOUNDRY_GITHUB_API_URL.removesuffix("/v3") + "/graphql"


def _in_api(url: str) -> bool:
    return url.startswith(url_of("/")) or url == _graphql_url()


def _json(response: requests.Response) -> Any:
    if response.status_code == 204:
        return None
    try:
        return response.json()
    except ValueError:
        raise Unavailable(
            f"The answer from {url_of('/')} is not from GitHub’s API.", response.status_code
        ) from None


def _page(response: requests.Response) -> Page:
    items = _json(response)
    if isinstance(items, dict):
        # Some lists come wrapped in an object, beside their total.
        items = next((value for value in items.values() if isinstance(value, list)), None)
    if not isinstance(items, list):
        raise Unavailable("GitHub’s answer is not the list that was asked for.")
    next_url = response.links.get("next", {}).get("url", "")
    return Page(items, next_url, response.headers.get("ETag", ""))
