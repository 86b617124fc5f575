from contextlib import contextmanager

import pytest
from channels.layers import get_channel_layer

END = b"end"


@pytest.fixture
def frames_to(valkey, django_capture_on_commit_callbacks):
    """`with frames_to(group) as frames:` leaves in `frames` what the block published there."""

    @contextmanager
    def listen(group):
        frames, channel = [], f"asgi__group__{group}"
        with valkey.pubsub() as subscription:
            subscription.subscribe(channel)
            messages = subscription.listen()
            next(messages)
            with django_capture_on_commit_callbacks(execute=True):
                yield frames
            valkey.publish(channel, END)
            while (data := next(messages)["data"]) != END:
                frames.append(get_channel_layer().deserialize(data))

    return listen
