"""Loads Foundry once and forks the roles from it, so they share the loading and the memory."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from django.conf import settings
from django.template import engines
from django.urls import reverse

from foundry.core.jobs.registry import definitions

# The system libraries of macOS start threads of their own, and crash in a fork that uses them.
IS_SUPPORTED = sys.platform == "linux"


def preload() -> None:
    """Import what every role needs. This must open no connection and start no thread."""
    from ninja import Schema
    from ninja.params.models import ParamModel

    # Ninja makes several models for each route. Building their validators at the route's first
    # call takes a few milliseconds, and building them all would take a tenth of the start.
    for base in (Schema, ParamModel):
        base.model_config["defer_build"] = True
    # This imports every view, and compiles the patterns that links are made from.
    reverse("home")
    definitions()
    engines.all()


def is_safe() -> bool:
    """A lock that another thread holds would stay locked in the fork."""
    return IS_SUPPORTED and threading.active_count() == 1


def name_role(role: str) -> None:
    """Name this fork in the list of processes, and in the log from the next `django.setup()` on."""
    settings.LOGGING["formatters"]["json"]["role"] = role  # type: ignore[index]
    # A fork has its parent's command line, so it needs a name to be told apart in `ps` and `top`.
    with suppress(OSError):
        Path("/proc/self/comm").write_text(f"foundry {role}")


class Fork:
    """Runs `main` in a fork that has its own session. Offers a supervisor what `Popen` does."""

    def __init__(self, main: Callable[[], object]) -> None:
        self.returncode: int | None = None
        _flush()
        # The garbage collector writes to each object it visits, so each fork would copy all memory.
        gc.freeze()
        reading, writing = os.pipe()
        self.pid = os.fork()
        if not self.pid:
            _run(main, close=[reading, writing])
        os.close(writing)
        # The pipe closes once the fork has left our session. From then on signals reach its group.
        os.read(reading, 1)
        os.close(reading)

    def poll(self) -> int | None:
        return self._reap(os.WNOHANG)

    def wait(self, timeout: float | None = None) -> int:
        deadline = time.monotonic() + (timeout or 0)
        while (code := self._reap(0 if timeout is None else os.WNOHANG)) is None:
            if time.monotonic() >= deadline:
                raise subprocess.TimeoutExpired(str(self.pid), timeout or 0)
            time.sleep(0.01)
        return code

    def terminate(self) -> None:
        if self.poll() is None:
            os.kill(self.pid, signal.SIGTERM)

    def _reap(self, options: int) -> int | None:
        if self.returncode is None:
            pid, status = os.waitpid(self.pid, options)
            self.returncode = os.waitstatus_to_exitcode(status) if pid else None
        return self.returncode


def _run(main: Callable[[], object], *, close: list[int]) -> NoReturn:
    """Never returns or raises, because the callers' clean-up belongs to the parent."""
    status = 1
    try:
        _detach()
        for descriptor in close:
            os.close(descriptor)
        main()
        status = 0
    except SystemExit as stop:
        if isinstance(stop.code, str):
            print(stop.code, file=sys.stderr)
        else:
            status = stop.code or 0
    except KeyboardInterrupt:
        status = 130
    except BaseException:
        traceback.print_exc()
    finally:
        _flush()
        os._exit(status)


def _detach() -> None:
    """Get the session, the input and the signal handlers that a new program would have."""
    os.setsid()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number in (signal.SIGTERM, signal.SIGHUP):
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)


def _flush() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError, ValueError):
            stream.flush()
