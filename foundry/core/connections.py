"""Lists the open connections of all web processes.

The list is kept only in Redis. Each connection renews its entry before it expires. So the entries
of a killed process expire, and live ones reappear after Redis restarts.
"""

import asyncio
import json
import time
import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from typing import Literal, cast, get_args

from django.utils import timezone
from redis import RedisError

from foundry.core.presence import redis

Kind = Literal["page", "terminal", "stream"]
KINDS: tuple[Kind, ...] = get_args(Kind)

ENTRIES = "foundry:connections"
RENEW_EVERY = 15
LIFETIME = 45


@dataclass(frozen=True)
class Connection:
    kind: Kind
    user_id: int
    organization_id: int | None = None
    task_id: str | None = None
    since: datetime = field(default_factory=timezone.now)
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def keys(self) -> set[str]:
        """The queue keys of the user, organization and task that this connection belongs to."""
        ids = {"user": self.user_id, "org": self.organization_id, "task": self.task_id}
        return {f"{kind}:{pk}" for kind, pk in ids.items() if pk is not None}


def connections(key: str | None = None) -> list[Connection]:
    """All connections, or one actor's, oldest first. Raises RedisError if Redis is down."""
    entries = cast(list[bytes], redis().zrangebyscore(ENTRIES, time.time(), "+inf"))
    found = [each for each in map(_decoded, entries) if key is None or key in each.keys]
    return sorted(found, key=lambda each: each.since)


class Registration:
    """Keeps one connection in the list, for as long as `registered` holds it."""

    def __init__(self, connection: Connection) -> None:
        self._wanted: Connection | None = connection
        self._changed = asyncio.Event()
        self._keeper = asyncio.create_task(self._keep())

    def move(self, organization_id: int, task_id: str | None) -> None:
        if self._wanted:
            self._wanted = replace(self._wanted, organization_id=organization_id, task_id=task_id)
            self._changed.set()

    async def end(self) -> None:
        self._wanted = None
        self._changed.set()
        await asyncio.shield(self._keeper)

    async def _keep(self) -> None:
        listed: Connection | None = None
        while wanted := self._wanted:
            self._changed.clear()
            await asyncio.to_thread(_swap, listed, wanted)
            listed = wanted
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), RENEW_EVERY)
        await asyncio.to_thread(_swap, listed, None)


@asynccontextmanager
async def registered(connection: Connection) -> AsyncIterator[Registration]:
    registration = Registration(connection)
    try:
        yield registration
    finally:
        await registration.end()


def _swap(old: Connection | None, new: Connection | None) -> None:
    with suppress(RedisError), redis().pipeline() as commands:
        commands.zremrangebyscore(ENTRIES, 0, time.time())
        if old:
            commands.zrem(ENTRIES, _encoded(old))
        if new:
            commands.zadd(ENTRIES, {_encoded(new): time.time() + LIFETIME})
        commands.execute()


def _encoded(connection: Connection) -> str:
    return json.dumps(asdict(connection), default=datetime.isoformat)


def _decoded(entry: bytes) -> Connection:
    fields = json.loads(entry)
    return Connection(**fields | {"since": datetime.fromisoformat(fields["since"])})
