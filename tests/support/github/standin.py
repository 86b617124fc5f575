"""The stand-in as a whole: starting and stopping it, and making it misbehave."""

import itertools
import re
import threading
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from http.server import ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from tests.support.github import contract, pages
from tests.support.github.accounts import Accounts
from tests.support.github.checks import Checks
from tests.support.github.merging import Merging
from tests.support.github.payloads import Payloads
from tests.support.github.routing import Refusal
from tests.support.github.server import GIT, Handler
from tests.support.github.state import Account, App, key_pair
from tests.support.github.tokens import Tokens
from tests.support.github.webhooks import Webhooks
from tests.support.github.work import Work
from tests.support.repositories import serving


class Github(Accounts, Work, Checks, Merging, Tokens):
    """`requests` lists what it was asked, each with its `method`, `path`, `body` and `status`."""

    def __init__(self, folder, *, enterprise=False):
        self.folder, self.is_enterprise = Path(folder).resolve(), enterprise
        self._server = server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{server.server_port}"
        self.api_url = f"{self.url}/api/v3" if enterprise else self.url
        self.graphql_url = f"{self.url}/api/graphql" if enterprise else f"{self.url}/graphql"
        server.github, server.root, server.url = self, self.folder, self.url

        self.lock, self.next_id = threading.RLock(), itertools.count(1001).__next__
        self.app, self.bot = App(), Account(1000, "foundry[bot]", "Bot")
        self.show, self.hooks = Payloads(self), Webhooks(self)
        self.accounts, self.repositories, self.installations = [self.bot], [], []
        self.tokens, self.codes, self.manifests, self.logs, self.downloads = {}, {}, {}, {}, {}
        # With None, users' tokens do not expire and come without a refresh token.
        self.user_token_seconds, self.installation_token_seconds = 8 * 3600, 3600
        # While set, a merge in the background stays pending until `finish_merges`.
        self.holds_merges = False
        self.requests, self.violations = [], []
        self._clock, self._faults, self._recovered = 0, [], threading.Event()

    def __enter__(self):
        contract.operations()
        self._running = ExitStack()
        self._running.enter_context(serving(self._server))
        self._running.callback(self.hooks.close)
        self._running.callback(self.recover)
        return self

    def __exit__(self, *exception):
        self._running.close()
        assert not self.violations, "GitHub would not accept:\n" + "\n".join(self.violations)

    @property
    def addresses(self):
        """For a server that is to create its App from a manifest."""
        return {"FOUNDRY_GITHUB_URL": self.url, "FOUNDRY_GITHUB_API_URL": self.api_url}

    @property
    def environment(self):
        return self.addresses | {
            "FOUNDRY_GITHUB_APP_ID": str(self.app.id),
            "FOUNDRY_GITHUB_APP_CLIENT_ID": self.app.client_id,
            "FOUNDRY_GITHUB_APP_CLIENT_SECRET": self.app.client_secret,
            "FOUNDRY_GITHUB_APP_PRIVATE_KEY": key_pair()[0],
            "FOUNDRY_GITHUB_APP_WEBHOOK_SECRET": self.app.webhook_secret or "",
        }

    def now(self):
        """Later each time, although GitHub counts in whole seconds."""
        self._clock = max(self._clock + 1, int(time.time()))
        return f"{datetime.fromtimestamp(self._clock, UTC):%Y-%m-%dT%H:%M:%SZ}"

    def agree(self, url, user):
        """Without a browser: where the authorization page at `url` sends `user`. None cancels."""
        assert url.startswith(f"{self.url}/login/oauth/authorize?"), url
        return pages.authorized(self, dict(parse_qsl(urlsplit(url).query)), user)

    def asked(self, pattern=""):
        """The requests so far whose "METHOD /path" matches."""
        return [r for r in self.requests if re.search(pattern, f"{r.method} {r.path}")]

    def down(self, status=503, message="Service Unavailable", **when):
        """Fail until `recover`. See `on_request` for `when`."""

        def fail(request):
            raise Refusal(status, message)

        self.on_request(fail, **when)

    def slow(self, seconds=None, **when):
        """Answer after that long, or only at `recover`."""
        recovered = self._recovered
        self.on_request(lambda request: recovered.wait(seconds), **when)

    def rate_limit(self, seconds=60, *, secondary=False, status=403, **when):
        def refuse(request):
            if GIT.fullmatch(request.path) or request.path.startswith("/login/"):
                return
            if secondary:
                message = "You have exceeded a secondary rate limit."
                raise Refusal(status, message, headers={"Retry-After": seconds})
            spent = {"X-RateLimit-Remaining": 0, "X-RateLimit-Reset": int(time.time()) + seconds}
            if request.path.endswith("/graphql"):
                error = {"type": "RATE_LIMIT", "message": "API rate limit already exceeded"}
                raise Refusal(200, "", headers=spent, errors=[error])
            raise Refusal(status, "API rate limit exceeded", headers=spent)

        self.on_request(refuse, **when)

    def on_request(self, act, *, matching="", after=0, times=None):
        """Call `act` before `times` requests whose "METHOD /path" matches, `after` some."""
        seen = itertools.count(-after)

        def fault(request):
            if re.search(matching, f"{request.method} {request.path}"):
                number = next(seen)
                if number >= 0 and (times is None or number < times):
                    act(request)

        self._faults.append(fault)

    def interfere(self, request):
        for fault in self._faults:
            fault(request)

    def recover(self):
        self._faults = []
        self._recovered.set()
        self._recovered = threading.Event()
