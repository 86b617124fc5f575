"""Foundry's calls to a gateway. `sandboxes.gateway.control` answers them."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from django.conf import settings
from django.db.models import QuerySet
from requests.utils import DEFAULT_CA_BUNDLE_PATH

from sandboxes.gateway.grants import Json, Settings
from sandboxes.models import AWAKE, Sandbox
from sandboxes.providers import provider_named
from sandboxes.providers.environment import unproxied_hosts
from sandboxes.providers.gateways import GatewayHost, HasGateway
from sandboxes.shell import SandboxError, SandboxLost

ATTEMPTS = 3
SECONDS_TO_ANSWER = 10
LARGEST_ANSWER = 32 * 1024 * 1024
CERTIFICATE_FILES = ("NODE_EXTRA_CA_CERTS", "REQUESTS_CA_BUNDLE")
CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[\sA-Za-z0-9+/=]+-----END CERTIFICATE-----")


class GatewayDown(SandboxError):
    """The gateway is not running, or has just started and holds no grants."""


@dataclass(frozen=True)
class Gateway:
    host: GatewayHost

    def start(self) -> None:
        self.host.start()

    def send(self, message: Json) -> Json:
        """Send grants and budgets."""
        answer = self._call("POST", "/v1/grants", message)
        if answer.get("is_new"):
            raise GatewayDown("The gateway has been restarted.")
        return answer

    def send_fresh(self, read: Callable[[], Json]) -> Json:
        """Send what `read` finds in the database, and see to it that the gateway takes it.

        The gateway keeps whichever message was read last. If that is another, its sender's clock
        may only be ahead, so this one is read again and dated after it.
        """
        as_of = time.time_ns()
        for _ in range(ATTEMPTS):
            answer = self.send(read() | {"as_of": as_of})
            if answer["latest"] <= as_of:
                break
            as_of = max(answer["latest"] + 1, time.time_ns())
        return answer

    def next_records(self, after: Json, *, wait: float, gather: float) -> Json:
        """Let the gateway drop the records of an earlier answer, and wait for more."""
        done = {"run": after["run"], "seq": after["records"][-1]["seq"]} if after else {}
        request = done | {"wait": wait, "gather": gather}
        return self._call("POST", "/v1/journal", request, wait=wait + gather)

    def records_of(self, sandbox: Sandbox) -> list[Json]:
        """The sandbox's records that are still in the journal."""
        return list(self._call("GET", f"/v1/sandboxes/{sandbox.provider_id}/records")["records"])

    def retire(self) -> None:
        """Ask the gateway to end, which it does only if nothing is passing through it."""
        with suppress(GatewayDown):
            self._call("POST", "/v1/retire", {})

    def _call(self, method: str, path: str, body: Json | None = None, *, wait: float = 0) -> Json:
        with suppress(SandboxLost):
            if endpoint := self.host.find():
                seconds = SECONDS_TO_ANSWER + wait
                return endpoint.call(method, path, body, seconds=seconds, limit=LARGEST_ANSWER)
        raise GatewayDown("The gateway does not answer.")


def gateway_of(sandbox: Sandbox) -> Gateway:
    provider = provider_named(sandbox.provider)
    if not isinstance(provider, HasGateway):
        raise SandboxError("This server’s sandbox provider has no gateway.")
    return Gateway(provider.gateway_of(sandbox.provider_id))


def served_sandboxes() -> QuerySet[Sandbox]:
    """The sandboxes that should have a grant."""
    return Sandbox.objects.filter(status__in=AWAKE).exclude(sealed_gateway_token="")


def by_gateway(sandboxes: Iterable[Sandbox]) -> dict[Gateway, list[Sandbox]]:
    """Sandboxes whose machine is gone are left out."""
    found: dict[Gateway, list[Sandbox]] = {}
    for sandbox in sandboxes:
        with suppress(SandboxLost):
            found.setdefault(gateway_of(sandbox), []).append(sandbox)
    return found


def gateway_settings() -> Json:
    # Python has no certificates of the system's on macOS.
    files = [DEFAULT_CA_BUNDLE_PATH] if sys.platform == "darwin" else []
    files += filter(None, (os.environ.get(name, "").strip() for name in CERTIFICATE_FILES))
    certificates = []
    for file in files:
        with suppress(OSError):
            certificates += CERTIFICATE.findall(Path(file).expanduser().read_text("latin-1"))
    proxy = settings.FOUNDRY_SANDBOX_PROXY
    return asdict(Settings(proxy, unproxied_hosts(), "\n".join(dict.fromkeys(certificates))))
