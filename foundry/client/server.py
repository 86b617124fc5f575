"""Talks to the API, and turns each way that can go wrong into one sentence."""

import json
import os
import re
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
import urllib3

from foundry.client.errors import Failure, Refused, Unreachable
from foundry.client.screen import Screens
from foundry.core.text import storable

Json = dict[str, Any]
Result = TypeVar("Result")

# The timeouts to connect and to read, in seconds. A stream has a heartbeat every ten seconds.
TIMEOUT = (10, 60)
# How long a command waits for a server that is restarting or rate-limiting it.
RETRY_TIMEOUT_SECONDS = 300
FIRST_PAUSE, LONGEST_PAUSE = 0.2, 3


def _setting(name: str) -> str:
    return os.environ.get(name, "").strip().strip("\ufeff\u200b\"'").strip()


def server_url() -> str:
    if not (typed := _setting("FOUNDRY_URL")):
        raise Failure("Set FOUNDRY_URL to your server's address, such as http://127.0.0.1:8000.")
    if "://" not in typed:
        is_local = re.match(r"(localhost|127\.0\.0\.1|\[::1\])(:|/|$)", typed, re.IGNORECASE)
        typed = f"{'http' if is_local else 'https'}://{typed}"
    try:
        url = urlsplit(typed)
        is_valid = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or "@" in url.netloc:
        raise Failure("FOUNDRY_URL must look like https://foundry.example.com.")
    # Foundry is always at the root, so the address of any of its pages will do.
    return f"{url.scheme}://{url.netloc}"


def api_token(url: str) -> str:
    if not (token := _setting("FOUNDRY_TOKEN").removeprefix("Bearer ").strip()):
        raise Failure(f"Set FOUNDRY_TOKEN to an API token. Create one at {url}/account/.")
    if not re.fullmatch(r"[!-~]+", token):
        raise Failure("FOUNDRY_TOKEN holds a space or an unusual character. Copy it again.")
    return token


class Server:
    def __init__(self, screens: Screens) -> None:
        self.screens = screens
        self.url = server_url()
        self._token = api_token(self.url)
        self._http = requests.Session()
        # Set as `auth`, because requests would replace a plain header with a login from ~/.netrc.
        self._http.auth = self._authorize

    def get(self, path: str, **query: object) -> Json:
        # An argument or a branch's name may hold bytes that are not UTF-8.
        given = {name: storable(str(value)) for name, value in query.items() if value}
        return self.json("GET", path, params=given)

    def post(self, path: str, **body: object) -> Json:
        return self.json("POST", path, json=body)

    def json(self, method: str, path: str, **options: Any) -> Json:
        answer: Json = json.loads(self.send(method, path, **options).content)
        return answer

    def items(self, path: str, **query: object) -> Iterator[Json]:
        after = None
        while True:
            page = self.get(path, **query, after=after)
            yield from page["items"]
            if not (after := page["next"]):
                return

    def send(self, method: str, path: str, **options: Any) -> requests.Response:
        """Send a request.

        If it is rate-limited it has changed nothing, so wait and send it again.
        """
        waited = 0
        while True:
            with self._reaching():
                response = self._http.request(
                    method,
                    f"{self.url}/api/v1{path}",
                    timeout=TIMEOUT,
                    allow_redirects=False,
                    **options,
                )
                self._require_foundry(response)
                if response.ok:
                    return response
                detail = str(response.json()["detail"])
            pause = int(response.headers.get("Retry-After", 0))
            if not pause or waited + pause > RETRY_TIMEOUT_SECONDS:
                raise self._refusal(response.status_code, detail)
            if not waited:
                self.screens.note(f"{detail} Waiting.")
            time.sleep(pause)
            waited += pause

    def with_retries(self, call: Callable[[], Result]) -> Result:
        """Retry an idempotent call until the server is reachable again."""
        deadline, pause = time.monotonic() + RETRY_TIMEOUT_SECONDS, FIRST_PAUSE
        while True:
            try:
                return call()
            except Unreachable as problem:
                if time.monotonic() > deadline:
                    raise
                if pause == FIRST_PAUSE:
                    self.screens.note(f"{problem} Trying again.")
            time.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE)

    def stream(self, session_id: str, after: int) -> Iterator[Json]:
        """Yield each of the session's events once, reconnecting whenever the connection drops."""
        while True:
            headers = {"Last-Event-ID": str(after)}
            path = f"/sessions/{session_id}/stream"
            response = self.with_retries(
                partial(self.send, "GET", path, headers=headers, stream=True)
            )
            with response, suppress(Unreachable), self._reaching():
                for event in _events_in(response.iter_content(chunk_size=None)):
                    after = event["seq"]
                    yield event
            time.sleep(FIRST_PAUSE)

    def _authorize(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except requests.exceptions.SSLError as error:
            if isinstance(cause := _cause(error), ssl.SSLCertVerificationError):
                raise Failure(
                    f"The certificate of {self.url} is not trusted: {cause.verify_message}. "
                    "REQUESTS_CA_BUNDLE can name your own authority's."
                ) from error
            raise Unreachable(f"{self.url} does not answer over TLS.") from error
        except requests.Timeout as error:
            raise Unreachable(f"{self.url} did not answer in time.") from error
        except (requests.exceptions.InvalidURL, urllib3.exceptions.LocationValueError) as error:
            raise Failure("FOUNDRY_URL must look like https://foundry.example.com.") from error
        except requests.RequestException as error:
            reason = getattr(_cause(error), "strerror", None) or "the connection broke"
            raise Unreachable(f"Cannot reach {self.url}: {reason}.") from error

    def _require_foundry(self, response: requests.Response) -> None:
        status = response.status_code
        if "Foundry-Api" in response.headers:
            return
        if status in (502, 503, 504):
            raise Unreachable(f"Foundry does not answer behind the proxy at {self.url} ({status}).")
        if status == 413:
            raise Failure(f"That is too large for the server at {self.url}.")
        if response.is_redirect:
            target = response.headers["Location"].partition("/api/v1")[0].partition("?")[0]
            raise Failure(f"{self.url} redirects to {target[:200]}. Check FOUNDRY_URL.")
        raise Failure(f"{self.url} is not a Foundry server. Check FOUNDRY_URL.")

    def _refusal(self, status: int, detail: str) -> Failure:
        if status >= 500:
            return Unreachable(detail)
        if status == 401:
            cause = detail if "expired" in detail else "FOUNDRY_TOKEN is wrong, or was revoked."
            detail = f"{cause} Create a token at {self.url}/account/."
        return Refused(detail, status)


def _events_in(chunks: Iterator[bytes]) -> Iterator[Json]:
    """Parse server-sent events. One that is cut off is not yielded, so it is requested again."""
    pending = b""
    for chunk in chunks:
        *blocks, pending = (pending + chunk).split(b"\n\n")
        for line in (line for block in blocks for line in block.split(b"\n")):
            if line.startswith(b"data: "):
                yield json.loads(line.removeprefix(b"data: "))


def _cause(error: BaseException) -> BaseException:
    while earlier := error.__cause__ or error.__context__:
        error = earlier
    return error
