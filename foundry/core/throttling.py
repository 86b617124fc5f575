"""Rate limits. They are counted in Redis, so that all web processes share them."""

import math
import time
from dataclasses import dataclass

from django.core.exceptions import ValidationError
from redis import RedisError

from foundry.core.presence import redis

WINDOW = 60
PAUSE = 5


class TooManyRequests(ValidationError):
    def __init__(self, message: str, *, seconds: float) -> None:
        super().__init__(message)
        self.retry_after = max(1, math.ceil(seconds))


@dataclass
class Throttle:
    """A caller's minute begins with their first call."""

    name: str
    # A Redis that hangs would otherwise hold up every request for as long as its time-out.
    paused_until: float = 0

    def count(self, caller: object, *, limit: int) -> None:
        """Refuse a call past the limit. While Redis is away, and with a limit of 0, all pass."""
        if not limit or time.monotonic() < self.paused_until:
            return
        key = f"foundry:calls:{self.name}:{caller}"
        try:
            with redis().pipeline() as together:
                together.set(key, 0, ex=WINDOW, nx=True)
                together.incr(key)
                together.ttl(key)
                _, calls, seconds = together.execute()
        except RedisError:
            self.paused_until = time.monotonic() + PAUSE
            return
        if calls > limit:
            raise TooManyRequests(
                f"Too many calls: the limit is {limit:,} a minute {self.name}.", seconds=seconds
            )
