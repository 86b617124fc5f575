import signal
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandParser
from django.template.defaultfilters import filesizeformat, pluralize

from foundry.backups.saving import back_up

MOST_NAMED = 10


class Command(BaseCommand):
    help = "Write the database, keys and stored files to one file. The server may be running."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", metavar="FILE", help="an earlier backup there is replaced")

    def handle(self, *, file: str, **options: Any) -> str:
        # Treat SIGTERM like Ctrl-C, so that the unfinished file is removed.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        target = Path(file).expanduser().resolve()
        saved = back_up(target)
        if missing := saved.missing_files:
            self.stderr.write(
                f"Warning: the storage has lost {len(missing):,} file{pluralize(missing)} that the "
                f"database names: {', '.join(missing[:MOST_NAMED])}"
            )
        if unsaved := saved.unsaved_tasks:
            self.stderr.write(
                f"Warning: the latest work of {len(unsaved):,} task{pluralize(unsaved)} is only on "
                f"a sandbox’s disk, and not in the backup: {', '.join(unsaved[:MOST_NAMED])}"
            )
        if saved.left_out:
            names = ", ".join(saved.left_out[:MOST_NAMED])
            self.stderr.write(
                f"Left out {len(saved.left_out):,} of the storage’s entries, which are not "
                f"Foundry’s: {''.join(each if each.isprintable() else '?' for each in names)}"
            )
        self.stdout.write(
            "It holds the key to every stored secret, so keep it as safe as the server."
            if saved.has_secret_key
            else "It does not hold FOUNDRY_SECRET_KEY. Keep that too: a restore needs both."
        )
        return (
            f"Backed up {saved.rows:,} rows and {saved.files:,} file{pluralize(saved.files)} "
            f"to {target} ({filesizeformat(target.stat().st_size)})."
        ).replace("\xa0", " ")
