"""A turn's dealings with the gateway: its grant before the prompt, and its count at the end."""

from collections.abc import Sequence
from contextlib import suppress

from channels.db import database_sync_to_async

from organizations.selectors import ModelKey
from sandboxes.gateway.grants import Json
from sandboxes.gateway_client import Gateway, GatewayDown, gateway_of
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks.core.grants import make_grant, message_with, send_grant
from tasks.models import Turn
from tasks.turns.runner.store import Counted
from tasks.turns.runner.threads import in_own_thread


class TurnGrant:
    def __init__(self, turn: Turn, sandbox: Sandbox, keys: Sequence[ModelKey], as_of: int) -> None:
        """This reads the database."""
        self.sandbox = sandbox
        self._gateway: Gateway | None = None
        grant = make_grant(sandbox, turn.session.task.repository, keys, turn)
        self._message = message_with({sandbox.provider_id: grant}, as_of=as_of)

    async def send(self) -> bool:
        """Return False if the sandbox's port or token has changed, and must be read again."""
        with suppress(GatewayDown):
            if await in_own_thread(self._send):
                return True
        token = self.sandbox.sealed_gateway_token
        # Not on the database thread, which must never wait for a gateway to start.
        await database_sync_to_async(send_grant, thread_sensitive=False)(self.sandbox)
        return self.sandbox.sealed_gateway_token == token

    async def counted(self) -> Counted:
        with suppress(SandboxError):
            return Counted(self.sandbox, await in_own_thread(self._records))
        return Counted(self.sandbox, None)

    def _send(self) -> bool:
        self._gateway = gateway_of(self.sandbox)
        return not self._gateway.send(self._message)["failures"]

    def _records(self) -> list[Json]:
        return (self._gateway or gateway_of(self.sandbox)).records_of(self.sandbox)
