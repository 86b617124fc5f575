import asyncio
import signal
from contextlib import suppress
from typing import Any

from django.core.management.base import BaseCommand

from tasks.runner.service import Runner


class Command(BaseCommand):
    help = "Run only the runner, which follows the agents' turns."

    def handle(self, *args: Any, **options: Any) -> None:
        asyncio.run(self.run())

    async def run(self) -> None:
        running = asyncio.create_task(Runner().run())
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, running.cancel)
        with suppress(asyncio.CancelledError):
            await running
