"""Prevents two servers from using the same home."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from django.conf import settings
from django.core.management import CommandError

from foundry.core import disk


@contextmanager
def hold_home() -> Iterator[int]:
    """Lock the home, or refuse if a server has locked it. The lock ends with this process.

    Yields the file descriptor of a second lock. The next caller waits until every process that
    inherited it has ended, so the roles of a killed server are gone before new ones start.
    """
    home = settings.FOUNDRY_HOME
    with ExitStack() as files:
        try:
            server = files.enter_context((home / "serve.lock").open("a"))
            roles = files.enter_context((home / "roles.lock").open("a"))
            fcntl.flock(server, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CommandError(
                f"Foundry is already running from {home}. Stop it, or set another FOUNDRY_HOME."
            ) from None
        except OSError as error:
            raise CommandError(f"Cannot write to {home}: {error.strerror}.") from error
        if disk.is_full():
            raise CommandError(f"The disk that holds {home} is full. Free some space.")
        fcntl.flock(roles, fcntl.LOCK_EX)
        # A fork would otherwise keep the home locked after this process has been killed.
        os.register_at_fork(after_in_child=files.close)
        yield roles.fileno()


def is_held() -> bool:
    try:
        with (settings.FOUNDRY_HOME / "serve.lock").open() as server:
            fcntl.flock(server, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
