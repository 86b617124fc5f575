import sys
import time
from argparse import ArgumentParser
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from django.conf import settings
from django.core.management import BaseCommand, CommandError, get_commands
from django.db import connection
from redis import RedisError

from foundry import health
from foundry.core import presence
from foundry.management.migrating import migrate_if_needed
from foundry.processes import supervisor
from foundry.processes.address import Address, add_address_arguments
from foundry.processes.home import hold_home
from foundry.processes.stopping import StopRequest
from foundry.processes.supervisor import Child
from foundry.processes.valkey import redis_problem, require_redis, valkey_command
from foundry.settings import environment as env
from sandboxes.isolation import isolation
from users.actions.sign_in import first_run_link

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
            note_url(env.text("FOUNDRY_URL", address.url).rstrip("/"))

            def start(*children: Child) -> None:
                self.children += children
                cleanup.callback(supervisor.stop, list(children))
                for child in children:
                    child.start(time.monotonic())

            if settings.VALKEY_SOCKET:
                start(Child("Valkey", valkey_command(settings.VALKEY_SOCKET), lock=lock))
                self.supervise(until=lambda: not redis_problem())
            else:
                require_redis()
            migrate_if_needed()

            start(*roles(address, lock))
            # Made while the roles start, so that it appears as soon as they are ready.
            text = "\n\n".join(greeting(address))
            self.supervise(until=lambda: address.answers() and not health.problems())
            if not self.stop:
                self.stdout.write(text)
                self.stdout.flush()
            connection.close()
            self.supervise(until=lambda: False, every=0.25)

    def supervise(self, *, until: Callable[[], bool], every: float = 0.05) -> None:
        while not self.stop:
            for child in self.children:
                child.tend(time.monotonic())
            if until():
                return
            self.stop.wait(every)


def note_url(url: str) -> None:
    """The roles, and commands run beside the server, read it with their settings."""
    settings.FOUNDRY_URL = url
    draft = settings.FOUNDRY_URL_FILE.with_suffix(".new")
    try:
        draft.write_text(f"{url}\n")
        draft.replace(settings.FOUNDRY_URL_FILE)
    except OSError as error:
        raise CommandError(f"Cannot write to {draft.parent}: {error.strerror}.") from error


def roles(address: Address, lock: int) -> list[Child]:
    web = [*FOUNDRY, "web", "--host", address.host, "--port", str(address.port)]
    return [Child("web", web, lock=lock)] + [
        Child(role, [*FOUNDRY, role], lock=lock, responds=partial(is_at_work, role))
        for role in ("worker", "runner")
        if role in get_commands()
    ]


def is_at_work(role: str) -> bool:
    try:
        return role not in health.ROLES or presence.is_present(role)
    except RedisError:
        # That is not the role's fault, and a restart would not help.
        return True


def greeting(address: Address) -> list[str]:
    lines = [f"Foundry is running at {settings.FOUNDRY_URL} (Ctrl-C stops it)"]
    if address.is_everywhere and not env.text("FOUNDRY_URL"):
        lines.append(
            "Other machines can reach it by this one's address. Set FOUNDRY_URL to the address "
            "they use, so that links work for them too."
        )
    if link := first_run_link():
        lines.append(f"Open this one-time link to make your account:\n{link}")
    if not (sandboxes := isolation()).isolated:
        lines.append(
            f"Warning: agents are not isolated. {sandboxes.reason} They can read and change "
            "whatever this user can, so only server administrators may run them."
        )
    return lines
