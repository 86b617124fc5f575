"""The `foundry` command, which `manage.py` shares."""

import os
import sys


def main() -> None:
    # Not `setdefault`: a shell that is set up for another Django project must not redirect us.
    os.environ["DJANGO_SETTINGS_MODULE"] = "foundry.settings"
    from django.core.management import execute_from_command_line

    execute_from_command_line(["foundry", *sys.argv[1:]])
