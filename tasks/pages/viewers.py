"""Who has a task open. It lives in Redis alone: each socket says it again before it expires."""

import time
from contextlib import suppress
from typing import cast

from redis import RedisError

from foundry.core import topics
from foundry.core.presence import redis
from tasks.models import Task
from users.models import User

LIFETIME = 45


def _key(task: Task) -> str:
    return f"viewers:{task.pk}"


def _announce(task: Task) -> None:
    """Only to its viewers: after a restart, all of an organization's sockets arrive at once."""
    topics.tell_viewers(task.pk, _key(task))


def arrive(task: Task, user: User, socket: str) -> None:
    with suppress(RedisError), redis().pipeline() as commands:
        commands.zadd(_key(task), {f"{user.pk} {socket}": time.time() + LIFETIME})
        commands.zremrangebyscore(_key(task), 0, time.time())
        commands.expire(_key(task), LIFETIME)
        added, expired, _ = commands.execute()
        if added or expired:
            _announce(task)


def depart(task: Task, user: User, socket: str) -> None:
    with suppress(RedisError):
        redis().zrem(_key(task), f"{user.pk} {socket}")
        _announce(task)


def others_at(task: Task, user: User) -> list[User]:
    sockets: list[bytes] = []
    with suppress(RedisError):
        sockets = cast(list[bytes], redis().zrangebyscore(_key(task), time.time(), "+inf"))
    ids = {int(socket.partition(b" ")[0]) for socket in sockets} - {user.pk}
    return list(User.objects.filter(pk__in=ids).order_by("pk"))
