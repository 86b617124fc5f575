"""What a worker process tells the pool that forked it. In other processes this does nothing."""

from enum import StrEnum, auto
from multiprocessing.connection import Connection

SWEEP = "sweep"


class State(StrEnum):
    IDLE = auto()
    BUSY = auto()
    # It runs a recurring job, which nobody waits for and which usually takes milliseconds.
    HOUSEKEEPING = auto()
    # Its job waits for a sandbox or the network, and has given up its slot.
    WAITING = auto()


_pipe: Connection | None = None


def connect(pipe: Connection) -> None:
    global _pipe
    _pipe = pipe


def is_connected() -> bool:
    return _pipe is not None


def report(state: State) -> None:
    if _pipe:
        _pipe.send(state)


def request_sweep() -> None:
    if _pipe:
        _pipe.send(SWEEP)
