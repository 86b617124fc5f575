"""Network namespaces. A thread is in one, and passes it to the threads and processes it starts."""

import ctypes
import os
import sys
from contextlib import contextmanager

CLONE_NEWNET = 0x40000000
libc = ctypes.CDLL(None, use_errno=True)
OWN = "/proc/thread-self/ns/net"
# Every suite imports this, also on systems that have no namespaces.
MACHINE = os.open(OWN, os.O_RDONLY) if sys.platform == "linux" else None


@contextmanager
def network_of(pid):
    with open(f"/proc/{pid}/ns/net") as namespace, _entered(namespace.fileno()):  # noqa: PTH123
        yield


def machine_network():
    """Step out of an engine's namespace, to install something from a package registry."""
    return _entered(MACHINE)


@contextmanager
def _entered(namespace):
    previous = os.open(OWN, os.O_RDONLY)
    try:
        _enter(namespace)
        yield
    finally:
        _enter(previous)
        os.close(previous)


def _enter(namespace):
    if libc.setns(namespace, CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "Cannot enter a network namespace")
