"""Signed deliveries, which a test can hold, repeat, reorder or lose."""

import hashlib
import hmac
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from uuid import uuid4

import requests

PATH = "/webhooks/github/"


@dataclass
class Delivery:
    event: str
    body: bytes
    id: str = field(default_factory=lambda: str(uuid4()))
    status: int | None = None

    @property
    def payload(self):
        return json.loads(self.body)


class Webhooks:
    """Deliveries wait in `held` for `deliver`, unless `send_to` has named a server.

    Set `enabled` to False to lose them, as when Foundry runs on a laptop.
    """

    def __init__(self, github):
        self.github, self.enabled, self.url, self.holding = github, True, None, False
        self.held, self.sent = [], []
        self._sender, self._lock = ThreadPoolExecutor(1), threading.Lock()

    def emit(self, event, action, installation, /, *, by=None, **payload):
        if not self.enabled:
            return
        show = self.github.show
        payload["sender"] = show.account(by or self.github.bot)
        if action:
            payload["action"] = action
        if installation:
            whole = event.startswith("installation")
            shown = show.installation(installation) if whole else {"id": installation.id}
            payload["installation"] = shown
            if not whole and installation.account.type == "Organization":
                payload["organization"] = show.account(installation.account)
        delivery = Delivery(event, json.dumps(payload).encode())
        with self._lock:
            if self.url and not self.holding:
                self._sender.submit(self.send, delivery)
            else:
                self.held.append(delivery)

    def send_to(self, url):
        """From now on, post each delivery to a real server, in order and in the background."""
        self.url, self.holding = url, False
        self.drop()

    def hold(self):
        """Keep deliveries back until the next `deliver`."""
        self.holding = True

    def drop(self):
        """Take the deliveries that are held, so that they are not sent."""
        with self._lock:
            taken, self.held, self.holding = self.held, [], False
        return taken

    def deliver(self, client=None, *, reverse=False, times=1):
        """Send what is held, through Django's test client or to the server, and return it."""
        deliveries = self.drop()[:: -1 if reverse else 1]
        for delivery in deliveries * times:
            self.send(delivery, client)
            assert 200 <= (delivery.status or 0) < 300, delivery
        return deliveries

    def headers(self, delivery):
        secret = (self.github.app.webhook_secret or "").encode()
        signature = hmac.new(secret, delivery.body, hashlib.sha256).hexdigest()
        return {
            "X-GitHub-Event": delivery.event,
            "X-GitHub-Delivery": delivery.id,
            "X-Hub-Signature-256": f"sha256={signature}",
        }

    def send(self, delivery, client=None):
        """Send one, perhaps again. Like GitHub, this does not retry."""
        headers = self.headers(delivery)
        if client:
            response = client.post(PATH, delivery.body, "application/json", headers=headers)
            delivery.status = response.status_code
        else:
            headers["Content-Type"] = "application/json"
            with requests.Session() as http:
                http.trust_env = False
                try:
                    response = http.post(self.url, delivery.body, headers=headers, timeout=30)
                    delivery.status = response.status_code
                except requests.RequestException:
                    delivery.status = None
        self.sent.append(delivery)

    def close(self):
        self.enabled = False
        self._sender.shutdown(cancel_futures=True)
