"""Who has a task open. It lives in Redis alone: each socket says it again before it expires."""

import time
from contextlib import suppress
from functools import cache
from typing import cast

from django.conf import settings
from redis import Redis, RedisError

from tasks.actions.state import publish_topic
from tasks.models import Task
from users.models import User

LIFETIME = 45


@cache
def _redis() -> Redis:
    return Redis.from_url(settings.REDIS_URL, decode_responses=True, socket_timeout=1)


def _key(task: Task) -> str:
    return f"presence:{task.pk}"


def arrive(task: Task, user: User, socket: str) -> None:
    with suppress(RedisError), _redis().pipeline() as commands:
        commands.zadd(_key(task), {f"{user.pk} {socket}": time.time() + LIFETIME})
        commands.zremrangebyscore(_key(task), 0, time.time())
        commands.expire(_key(task), LIFETIME)
        added, expired, _ = commands.execute()
        if added or expired:
            publish_topic(task, _key(task))


def depart(task: Task, user: User, socket: str) -> None:
    with suppress(RedisError):
        _redis().zrem(_key(task), f"{user.pk} {socket}")
        publish_topic(task, _key(task))


def others_at(task: Task, user: User) -> list[User]:
    sockets: list[str] = []
    with suppress(RedisError):
        sockets = cast(list[str], _redis().zrangebyscore(_key(task), time.time(), "+inf"))
    ids = {int(socket.partition(" ")[0]) for socket in sockets} - {user.pk}
    return list(User.objects.filter(pk__in=ids).order_by("pk"))
