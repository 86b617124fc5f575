"""Tracks which roles are running. Each calls `beat` every few seconds from its main loop."""

from contextlib import suppress
from functools import cache

from django.conf import settings
from redis import Redis, RedisError

LIFETIME = 30


@cache
def redis() -> Redis:
    client: Redis = Redis.from_url(settings.REDIS_URL, socket_connect_timeout=2, socket_timeout=3)
    return client


def beat(role: str) -> None:
    with suppress(RedisError):
        redis().set(f"foundry:present:{role}", 1, ex=LIFETIME)


def is_present(role: str) -> bool:
    """Whether a process with this role is running. Raises RedisError if Redis is down."""
    return bool(redis().exists(f"foundry:present:{role}"))
