"""The `foundry` command, which `manage.py` shares. It imports only what the command needs."""

import os
import sys
import tempfile
from importlib.metadata import version

<<<<<<< Updated upstream
import django
from django.core.exceptions import ImproperlyConfigured
from django.core.management import ManagementUtility, get_commands
from django.db import DatabaseError, OperationalError

from foundry.doctor.settings import set_aside_bad_settings


class Commands(ManagementUtility):
    def main_help_text(self, commands_only: bool = False) -> str:
        if commands_only:
            return super().main_help_text(commands_only)
        own = [name for name, app in get_commands().items() if not app.startswith("django")]
        own.sort(key=lambda name: (name != "serve", name))
        width = max(map(len, own))
        return "\n".join(
            [
                "Usage: foundry COMMAND [OPTIONS]",
                "",
                *(f"  {name:{width}}  {self.summary(name)}" for name in own),
                "",
                "`foundry help COMMAND` describes one. Django's commands, such as migrate and",
                "shell, work too; `foundry help --commands` lists them all.",
            ]
        )

    def summary(self, name: str) -> str:
        return self.fetch_command(name).help.partition("\n")[0]

=======
>>>>>>> Stashed changes

def main() -> None:
    try:
<<<<<<< Updated upstream
        if sys.argv[1:2] == ["doctor"]:
            set_aside_bad_settings()
        # Left to itself, Django would carry on without the settings and fail somewhere else.
        django.setup()
        Commands(["foundry", *sys.argv[1:]]).execute()
    except (ImproperlyConfigured, DatabaseError) as error:
        # The other kinds of database error are faults in the code, which need their traceback.
        is_setting = isinstance(error, ImproperlyConfigured)
        is_plain = is_setting or type(error) in (DatabaseError, OperationalError)
        if "--traceback" in sys.argv or not is_plain:
            raise
        cause = str(error).partition("\n")[0]
        sys.exit(cause if is_setting else f"The database cannot be used: {cause}")
=======
        match sys.argv[1:]:
            case ["--version" | "version"]:
                print(f"Foundry {version('foundry-agents')}")
            case ["task", *arguments]:
                _run_client(arguments)
            case ["help", "task", *arguments]:
                _run_client([*arguments, "--help"])
            case [] | ["help" | "--help" | "-h"]:
                _list_commands()
            case arguments:
                _run_with_django(arguments)
>>>>>>> Stashed changes
    except KeyboardInterrupt:
        sys.exit(130)


def _run_client(arguments: list[str]) -> None:
    from foundry.client.main import main

    sys.exit(main(arguments))


def _list_commands() -> None:
    """Someone who only wants the client gets no home, and their FOUNDRY_URL is the client's."""
    os.environ.pop("FOUNDRY_URL", None)
    with tempfile.TemporaryDirectory() as os.environ["FOUNDRY_HOME"]:
        _run_with_django(["help"])


def _run_with_django(arguments: list[str]) -> None:
    # Not `setdefault`: a shell that is set up for another Django project must not redirect us.
    os.environ["DJANGO_SETTINGS_MODULE"] = "foundry.settings"
    from foundry.management.utility import execute

    execute(arguments)
