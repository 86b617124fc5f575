import sys
import time
from argparse import ArgumentParser
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from django.conf import settings
from django.core.management import BaseCommand
from django.db import connection
from redis import RedisError

from foundry import health
from foundry.core import presence
from foundry.management.utility import execute
from foundry.processes import forking
from foundry.processes.address import Address, add_address_arguments
from foundry.processes.home import hold_home
from foundry.processes.loading import loading
from foundry.processes.startup import prepare, write_url_file
from foundry.processes.stopping import StopRequest
from foundry.processes.supervisor import Child, keep_running
from foundry.processes.valkey import redis_problem, require_redis, valkey_command

# Without -P, a `users` or `tasks` in the current folder would be imported instead of ours.
FOUNDRY = [sys.executable, "-P", "-m", "foundry"]


class Command(BaseCommand):
    help = "Run Foundry: set up the database, start everything and print the address."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_address_arguments(parser)

    def handle(self, *, host: str, port: int, **options: Any) -> None:
        with hold_home() as lock, ExitStack() as cleanup:
            self.stop = StopRequest()
            self.children: list[Child] = []
            address = Address(host, port).checked()
            write_url_file(address)

            def start(*children: Child) -> None:
                self.children += children
                for child in children:
                    cleanup.callback(child.stop)
                # The web comes last in the list, and has the most left to load.
                for child in reversed(children):
                    child.start(time.monotonic())

            if settings.VALKEY_SOCKET:
                command = valkey_command(settings.VALKEY_SOCKET)
                start(Child("Valkey", command, lock=lock, responds=redis_answers))
            if forking.IS_SUPPORTED:
                with loading():
                    forking.preload()
            greeting = prepare(address)
            if settings.VALKEY_SOCKET:
                self.supervise(until=redis_answers)
            else:
                require_redis()
            if self.stop:
                return

            start(*roles(address, lock))
            self.supervise(until=lambda: address.answers() and not health.problems())
            if not self.stop:
                self.stdout.write(greeting)
                self.stdout.flush()
            connection.close()
            keep_running(self.children, self.stop)

    def supervise(self, *, until: Callable[[], bool], every: float = 0.01) -> None:
        """Keep the children running while waiting. A long wait looks less often."""
        began = time.monotonic()
        while not self.stop:
            for child in self.children:
                child.check(time.monotonic())
            if until():
                return
            self.stop.wait(max(every, min((time.monotonic() - began) / 20, 0.25)))


def roles(address: Address, lock: int) -> list[Child]:
    """They stop in reverse order, so requests end first, then jobs, and the runner last."""

    def role(*arguments: str, responds: Callable[[], bool]) -> Child:
        in_fork = partial(run_role, [*arguments])
        command = [*FOUNDRY, *arguments]
        return Child(arguments[0], command, lock=lock, responds=responds, in_fork=in_fork)

    listen = ["--host", address.host, "--port", str(address.port)]
    return [
        role("runner", "--skip-checks", responds=partial(has_heartbeat, "runner")),
        role("worker", "--skip-checks", responds=partial(has_heartbeat, "worker")),
        role("web", *listen, responds=partial(health.answers_at, address)),
    ]


def run_role(arguments: list[str]) -> None:
    """Run `foundry ARGUMENTS` in a fork of this process."""
    sys.argv[1:] = arguments
    forking.name_role(arguments[0])
    execute(arguments)


def redis_answers() -> bool:
    return not redis_problem()


def has_heartbeat(role: str) -> bool:
    try:
        return presence.is_present(role)
    except RedisError:
        # Redis is down, so restarting the role would not help.
        return True
