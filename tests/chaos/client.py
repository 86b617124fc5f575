"""An API client that tries again, as a good one would, until a web process answers."""

import itertools
import json
import time
from contextlib import suppress

import requests

from tests.chaos.deployments import PATIENCE


class Client:
    def __init__(self, site):
        self.urls, self.http = itertools.cycle(site.urls), requests.Session()
        self.http.trust_env = False
        self.http.headers["Authorization"] = f"Bearer {site.owner.token}"

    def call(self, method, path, body=None, *, also=(), unless=lambda: None, **options):
        """The answer's JSON. `unless` looks for the effect of a try that got no answer."""
        for _ in tries(f"an answer to {method} {path}"):
            try:
                response = self._send(method, path, json=body, **options)
            except requests.RequestException:
                if found := unless():
                    return found
                continue
            if response.status_code != 429:
                accepted = response.ok or response.status_code in also
                assert accepted, f"{method} {path} gave {response.status_code}: {response.text}"
                return response.json() if response.content else None

    def get(self, path):
        return self.call("GET", path)

    def items(self, path):
        items, after = [], None
        while True:
            page = self.call("GET", path, params={"after": after})
            items += page["items"]
            if (after := page["next"]) is None:
                return items

    def stream(self, session, after):
        """The session's events that follow `after`, through any number of lost connections."""
        for _ in tries(f"an event after {after} in session {session}"):
            headers = {"Last-Event-ID": str(after)}
            with (
                suppress(requests.RequestException),
                self._send("GET", f"/sessions/{session}/stream", headers=headers, stream=True) as r,
            ):
                assert r.status_code in (200, 429), f"The stream gave {r.status_code}: {r.text}"
                heard_at = time.monotonic()
                for line in r.iter_lines(chunk_size=None):
                    if line.startswith(b"data: "):
                        yield (event := json.loads(line[6:]))
                        after, heard_at = event["seq"], time.monotonic()
                    assert time.monotonic() < heard_at + PATIENCE, f"{session} is stuck at {after}."

    def _send(self, method, path, **options):
        return self.http.request(method, f"{next(self.urls)}/api/v1{path}", timeout=60, **options)


def tries(what):
    deadline = time.monotonic() + 2 * PATIENCE
    while time.monotonic() < deadline:
        yield
        time.sleep(0.25)
    raise AssertionError(f"Waited {2 * PATIENCE} s for {what}.")
