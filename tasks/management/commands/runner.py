import asyncio
import signal
from contextlib import suppress
from typing import Any

from django.core.management.base import BaseCommand

from foundry.core.schema import check_before_role_starts
from tasks.turns.runner.service import Runner


class Command(BaseCommand):
    help = "Follow the agents' turns: one of the roles that `serve` starts."

    def handle(self, *args: Any, **options: Any) -> None:
        check_before_role_starts()
        asyncio.run(self.run())

    async def run(self) -> None:
        running = asyncio.create_task(Runner().run())
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, running.cancel)
        with suppress(asyncio.CancelledError):
            await running
