"""Rate limits. They are counted in Redis, so that all web processes share them."""

import math
import time
from dataclasses import dataclass

from django.core.exceptions import ValidationError
from redis import RedisError

from foundry.core.presence import redis

WINDOW = 60
OUTAGE_PAUSE_SECONDS = 5


class TooManyRequests(ValidationError):
    def __init__(self, message: str, *, seconds: float) -> None:
        super().__init__(message)
        self.retry_after = max(1, math.ceil(seconds))


@dataclass
class Throttle:
    """Counts each caller's calls in a one-minute window that begins with their first call."""

    name: str
    # Counting pauses after a Redis error, or a hanging Redis would delay every request.
    paused_until: float = 0

    def count(self, caller: object, *, limit: int) -> None:
        """Refuse a call past the limit.

        All calls pass while Redis is down, or if the limit is 0.
        """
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
            self.paused_until = time.monotonic() + OUTAGE_PAUSE_SECONDS
            return
        if calls > limit:
            raise TooManyRequests(
                f"Too many calls: the limit is {limit:,} a minute {self.name}.", seconds=seconds
            )
