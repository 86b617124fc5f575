"""Tracks who has a task open. This is stored only in Redis, and each socket renews its entry."""

import time
from contextlib import suppress
from typing import cast

from redis import RedisError

from foundry.core import topics
from foundry.core.presence import redis
from tasks.models import Task
from users.models import User

LIFETIME_SECONDS = 45


def _key(task: Task) -> str:
    return f"viewers:{task.pk}"


def _announce(task: Task) -> None:
    """Notify only the task's viewers, because all sockets reconnect at once after a restart."""
    topics.publish_to_viewers(task.pk, _key(task))


def arrive(task: Task, user: User, socket: str) -> None:
    with suppress(RedisError), redis().pipeline() as commands:
        commands.zadd(_key(task), {f"{user.pk} {socket}": time.time() + LIFETIME_SECONDS})
        commands.zremrangebyscore(_key(task), 0, time.time())
        commands.expire(_key(task), LIFETIME_SECONDS)
        added, expired, _ = commands.execute()
        if added or expired:
            _announce(task)


def depart(task: Task, user: User, socket: str) -> None:
    with suppress(RedisError):
        redis().zrem(_key(task), f"{user.pk} {socket}")
        _announce(task)


def other_viewers(task: Task, user: User) -> list[User]:
    sockets: list[bytes] = []
    with suppress(RedisError):
        sockets = cast(list[bytes], redis().zrangebyscore(_key(task), time.time(), "+inf"))
    ids = {int(socket.partition(b" ")[0]) for socket in sockets} - {user.pk}
    return list(User.objects.filter(pk__in=ids).order_by("pk"))
