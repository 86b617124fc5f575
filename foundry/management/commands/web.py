from argparse import ArgumentParser
from typing import Any

from django.core.management import BaseCommand

from foundry.core.schema import check_before_role_starts
from foundry.processes.address import Address, add_address_arguments
from foundry.processes.loading import loading


class Command(BaseCommand):
    help = "Serve pages, the API and live updates: one of the roles that `serve` starts."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_address_arguments(parser)

    def handle(self, *, host: str, port: int, **options: Any) -> None:
        address = Address(host, port).checked()
        check_before_role_starts()
        # Imported here because `foundry help` loads this module and needs no Twisted reactor.
        with loading():
            from foundry.processes.web import serve_web

        serve_web(address)
