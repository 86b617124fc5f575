import signal
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandParser
from django.template.defaultfilters import pluralize

from foundry.backups.restoring import restore

MUST_RECONNECT = (
    "A copy holds no GitHub refresh tokens, because using one would disconnect that person from "
    "the original. These people must sign in with GitHub, or connect it again on their Account "
    "page:"
)
MAY_RECONNECT = (
    "If the original has renewed these people’s GitHub tokens since the backup, they must sign in "
    "with GitHub, or connect it again on their Account page:"
)


class Command(BaseCommand):
    help = "Fill a new home, or an empty database, from a backup."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", metavar="FILE")
        parser.add_argument(
            "--take-over",
            action="store_true",
            help="use the original’s containers and storage, because it will never run again",
        )

    def handle(self, *, file: str, take_over: bool, **options: Any) -> str:
        # Treat SIGTERM like Ctrl-C, so that a partial restore is rolled back.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        restored = restore(Path(file).expanduser(), take_over=take_over)
        if restored.key_advice:
            self.stderr.write(
                f"Warning: stored secrets and snapshots cannot be read yet. {restored.key_advice}"
            )
        rows = sum(table.rows for table in restored.manifest.tables.values())
        done = (
            f"Restored {rows:,} rows and {restored.files:,} file{pluralize(restored.files)} as of "
            f"{restored.manifest.created_at:%Y-%m-%d %H:%M} UTC. `foundry serve` starts it."
        )
        if not restored.to_reconnect:
            return done
        people = (f"  {email}" for email in restored.to_reconnect)
        return "\n".join([done, MAY_RECONNECT if take_over else MUST_RECONNECT, *people])
