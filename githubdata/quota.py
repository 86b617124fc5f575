"""Each installation's remaining rate limit, shared between processes through Redis."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple, cast

from redis import RedisError

from foundry.core.presence import redis

QUOTAS = "foundry:github-quotas"
LIFETIME = 60 * 60


class Quota(NamedTuple):
    installation_id: int
    resource: str
    remaining: int
    limit: int


def note_quota(installation_id: int, headers: Mapping[str, str]) -> None:
    numbers = [headers.get(f"X-RateLimit-{name}", "") for name in ("Remaining", "Limit", "Reset")]
    if all(map(str.isdecimal, numbers)):
        field = f"{installation_id} {headers.get('X-RateLimit-Resource', 'core')}"
        with suppress(RedisError), redis().pipeline() as commands:
            commands.hset(QUOTAS, field, " ".join(numbers))
            commands.expire(QUOTAS, LIFETIME)
            commands.execute()


def quotas() -> list[Quota]:
    """The last known rate limits. Raises RedisError if Redis is down."""
    found = []
    for field, value in cast(dict[bytes, bytes], redis().hgetall(QUOTAS)).items():
        installation_id, _, resource = field.decode().partition(" ")
        remaining, limit, reset = map(int, value.split())
        remaining = remaining if time.time() < reset else limit
        found.append(Quota(int(installation_id), resource, remaining, limit))
    return sorted(found)
