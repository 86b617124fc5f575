"""Publishes many live frames in one exchange with Redis."""

import logging
from collections.abc import Iterable
from typing import Any

from channels.layers import get_channel_layer
from redis import RedisError

from foundry.core.hub import CHANNEL_PREFIX
from foundry.core.presence import redis

logger = logging.getLogger(__name__)


def send_all(kind: str, frames: Iterable[tuple[str, dict[str, Any]]]) -> None:
    """Like `live.send`, for pairs of a group and a frame's fields."""
    layer: Any = get_channel_layer()
    try:
        with redis().pipeline(transaction=False) as commands:
            for group, fields in frames:
                frame = layer.serialize({"type": kind, **fields})
                commands.publish(CHANNEL_PREFIX + group, frame)
            commands.execute()
    except (RedisError, OSError) as error:
        # Normal for a command that runs while the server is down.
        logger.info("A live update was not sent: %s", error)
