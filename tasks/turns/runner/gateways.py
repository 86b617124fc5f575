"""Keeps each gateway running while sandboxes need it, and collects its journal.

It is part of the runner and not a job, because it waits on the gateway, and so learns of its death
at once. Several runners may keep one gateway: all that they do can be repeated.
"""

import logging
import threading
import time

from django.db import Error, connection

from foundry.core import live
from sandboxes.gateway.grants import Json
from sandboxes.gateway_client import Gateway, GatewayDown, by_gateway, served_sandboxes
from sandboxes.models import DISK_WATCHERS
from sandboxes.providers.gateways import gateway_version
from sandboxes.shell import SandboxError
from tasks.core.grants import send_all_grants, send_budgets
from tasks.turns.gateway_records import store_journal

logger = logging.getLogger(__name__)

WAIT_SECONDS = 20.0
# Records are gathered for this long, so that their commit stays out of a short turn's way.
GATHER_SECONDS = 0.4
# Some changes announce nothing: a new month, a dead sandbox, a deleted organization.
RESEND_SECONDS = 60.0
RETRY_SECONDS = 1.0


async def keep_gateways() -> None:
    """Run until cancelled. While no sandbox runs, wait for one to start."""
    keepers = Keepers()
    threading.Thread(target=keepers.run, name="gateways", daemon=True).start()
    try:
        async with live.listening(DISK_WATCHERS) as started:
            while await started.wait():
                started.clear()
                keepers.woken.set()
    finally:
        keepers.is_over.set()
        keepers.woken.set()


class Keepers:
    def __init__(self) -> None:
        self.woken, self.is_over = threading.Event(), threading.Event()
        self.kept: set[Gateway] = set()

    def run(self) -> None:
        while not self.is_over.is_set():
            self.woken.clear()
            pause = None
            try:
                for gateway in by_gateway(served_sandboxes()).keys() - self.kept:
                    self.kept.add(gateway)
                    threading.Thread(target=self._keep, args=[gateway], daemon=True).start()
            except (Error, SandboxError) as error:
                logger.warning("The gateways cannot be listed: %s", error)
                pause = 5 * RETRY_SECONDS
            except Exception:
                logger.exception("Listing the gateways failed.")
            connection.close()
            self.woken.wait(pause)

    def _keep(self, gateway: Gateway) -> None:
        keeper, failures = Keeper(gateway), 0
        while not self.is_over.is_set():
            try:
                if not keeper.step():
                    break
                failures = 0
                continue
            except (Error, SandboxError) as error:
                logger.warning("A gateway cannot be kept just now: %s", error)
            except Exception:
                logger.exception("Keeping a gateway failed.")
            connection.close()
            failures += 1
            self.is_over.wait(min(failures, 10) * RETRY_SECONDS)
        connection.close()
        self.kept.remove(gateway)
        # A sandbox may have started since the keeper looked.
        self.woken.set()


class Keeper:
    def __init__(self, gateway: Gateway) -> None:
        self.gateway = gateway
        self._stored: Json = {}
        self._run, self._sent_at = "", -RESEND_SECONDS

    def step(self) -> bool:
        """Collect once. Return False if the gateway has ended, and no sandbox needs another."""
        try:
            self._collect()
        except GatewayDown:
            if self.gateway not in by_gateway(served_sandboxes()):
                return False
            self.gateway.start()
            self._run = ""
        return True

    def _collect(self) -> None:
        if not self._run or time.monotonic() - self._sent_at >= RESEND_SECONDS:
            self._sent_at = time.monotonic()
            for sandbox, error in send_all_grants(self.gateway).items():
                logger.warning("The gateway cannot listen for the sandbox %s: %s", sandbox, error)
        wait = WAIT_SECONDS if self._run else 0
        answer = self.gateway.next_records(self._stored, wait=wait, gather=GATHER_SECONDS)
        # Another run has started behind this keeper's back, and may still be without grants.
        self._run = answer["run"] if self._run in ("", answer["run"]) else ""
        if records := answer["records"]:
            store_journal(records)
            # Before the gateway drops these calls, its budgets must allow for them.
            send_budgets({each["account"] for each in records if each["kind"] == "call"})
            self._stored = answer
        elif answer["version"] != gateway_version():
            self.gateway.retire()
