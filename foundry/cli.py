"""The `foundry` command, which `manage.py` shares. It imports only what the command needs."""

import os
import sys
import tempfile

from foundry.processes.loading import loading


def main() -> None:
    try:
        match sys.argv[1:]:
            case ["--version" | "version"]:
                from importlib.metadata import version

                print(f"Foundry {version('foundry-agents')}")
            case ["task", *arguments]:
                _run_client(arguments)
            case ["help", "task", *arguments]:
                _run_client([*arguments, "--help"])
            case [] | ["help" | "--help" | "-h"]:
                _list_commands()
            case arguments:
                _run_with_django(arguments)
    except KeyboardInterrupt:
        sys.exit(130)


def _run_client(arguments: list[str]) -> None:
    from foundry.client.main import main

    sys.exit(main(arguments))


def _list_commands() -> None:
    """Print help without creating a home. FOUNDRY_URL may be set for the client, so ignore it."""
    os.environ.pop("FOUNDRY_URL", None)
    with tempfile.TemporaryDirectory() as os.environ["FOUNDRY_HOME"]:
        _run_with_django(["help"])


def _run_with_django(arguments: list[str]) -> None:
    # Not `setdefault`: a shell that is set up for another Django project must not redirect us.
    os.environ["DJANGO_SETTINGS_MODULE"] = "foundry.settings"
    with loading():
        from foundry.management.utility import execute

    execute(arguments)
