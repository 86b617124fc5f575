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
from foundry.processes.address import Address, add_address_arguments
from foundry.processes.home import hold_home
from foundry.processes.startup import prepare, write_url_file
from foundry.processes.stopping import StopRequest
from foundry.processes.supervisor import Child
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
            greeting = prepare(address)

            def start(*children: Child) -> None:
                self.children += children
                for child in children:
                    cleanup.callback(child.stop)
                    child.start(time.monotonic())

            if settings.VALKEY_SOCKET:
                command = valkey_command(settings.VALKEY_SOCKET)
                start(valkey := Child("Valkey", command, lock=lock, responds=redis_answers))
                self.supervise(until=valkey.responds)
            else:
                require_redis()

            start(*roles(address, lock))
            self.supervise(until=lambda: address.answers() and not health.problems())
            if not self.stop:
                self.stdout.write(greeting)
                self.stdout.flush()
            connection.close()
            self.supervise(until=lambda: False, every=0.25)

    def supervise(self, *, until: Callable[[], bool], every: float = 0.05) -> None:
        while not self.stop:
            for child in self.children:
                child.check(time.monotonic())
            if until():
                return
            self.stop.wait(every)


def roles(address: Address, lock: int) -> list[Child]:
    """They stop in reverse order, so requests end first, then jobs, and the runner last."""
    web = [*FOUNDRY, "web", "--host", address.host, "--port", str(address.port)]
    return [
        Child(role, [*FOUNDRY, role], lock=lock, responds=partial(has_heartbeat, role))
        for role in ("runner", "worker")
    ] + [Child("web", web, lock=lock, responds=partial(health.answers_at, address))]


def redis_answers() -> bool:
    return not redis_problem()


def has_heartbeat(role: str) -> bool:
    try:
        return presence.is_present(role)
    except RedisError:
        # Redis is down, so restarting the role would not help.
        return True
