"""A turn's dealings with the gateway: its grant before the prompt, and its count at the end."""

from collections.abc import Sequence
from contextlib import suppress

from channels.db import database_sync_to_async

from organizations.selectors import ModelKey
from sandboxes.gateway.grants import Json
from sandboxes.gateway_client import Gateway, GatewayDown, gateway_of
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks.core.grants import make_grant, message_with, send_grant, withdraw_personal_keys
from tasks.models import Turn
from tasks.turns.runner.store import Counted
from tasks.turns.runner.threads import in_own_thread


class TurnGrant:
    def __init__(self, turn: Turn, sandbox: Sandbox, keys: Sequence[ModelKey], as_of: int) -> None:
        """This reads the database. `as_of` is the time in nanoseconds before the turn was read."""
        self.sandbox, self._session = sandbox, turn.session
        self._gateway: Gateway | None = None
        grant = make_grant(sandbox, turn.session.task.repository, keys, turn)
        self._message = message_with({sandbox.provider_id: grant}) | {"as_of": as_of}
        self._has_personal_key = any(key.source == "personal" for key in keys)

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

    async def end(self) -> None:
        """The turn's save withdraws a personal key too, but may have to wait for a worker."""
        if self._has_personal_key:
            withdraw = database_sync_to_async(withdraw_personal_keys, thread_sensitive=False)
            await withdraw(self.sandbox, self._session)

    def _send(self) -> bool:
        self._gateway = gateway_of(self.sandbox)
        answer = self._gateway.send(self._message)
        return not answer["failures"] and answer["latest"] <= self._message["as_of"]

    def _records(self) -> list[Json]:
        return (self._gateway or gateway_of(self.sandbox)).records_of(self.sandbox)
