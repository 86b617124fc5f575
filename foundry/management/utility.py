"""Runs the commands that need Django, and lists them all."""

import gc
import sys

import django
from django.core.exceptions import ImproperlyConfigured
from django.core.management import ManagementUtility, get_commands
from django.db import DatabaseError, OperationalError

from foundry.doctor.settings import set_aside_bad_settings
from foundry.processes.loading import loading

OWN_APPS = ("foundry", "auditlog", "users", "organizations", "githubdata", "sandboxes", "tasks")
# The help lists the everyday commands first, the roles last, and all others between them.
EVERYDAY = ("serve", "task", "login_link", "token")
ROLES = ("web", "worker", "runner")
TASK_SUMMARY = "Start, follow, push and merge tasks on a server, from your shell."


class Commands(ManagementUtility):
    def main_help_text(self, commands_only: bool = False) -> str:
        if commands_only:
            return "\n".join(sorted([*get_commands(), "task"]))
        own = {name for name, app in get_commands().items() if app.partition(".")[0] in OWN_APPS}
        width = max(map(len, own))
        lines = ["Usage: foundry COMMAND [OPTIONS]", ""]
        for group in (EVERYDAY, sorted(own - {*EVERYDAY, *ROLES}), ROLES):
            lines += [*(f"  {name:{width}}  {self.summary(name)}" for name in group), ""]
        return "\n".join(
            [
                *lines,
                "`foundry help COMMAND` describes one. Django's commands, such as migrate and",
                "shell, work too; `foundry help --commands` lists them all.",
            ]
        )

    def summary(self, name: str) -> str:
        return TASK_SUMMARY if name == "task" else self.fetch_command(name).help.partition("\n")[0]


def execute(arguments: list[str]) -> None:
    try:
        if arguments[:1] == ["doctor"]:
            set_aside_bad_settings()
        # Django's own call of setup() hides an error in the settings, and fails later.
        with loading():
            django.setup()
        Commands(["foundry", *arguments]).execute()
    except (ImproperlyConfigured, DatabaseError) as error:
        # Other kinds of database error are bugs, so they keep their traceback.
        is_setting = isinstance(error, ImproperlyConfigured)
        is_plain = is_setting or type(error) in (DatabaseError, OperationalError)
        if "--traceback" in arguments or not is_plain:
            raise
        cause = str(error).partition("\n")[0]
        sys.exit(cause if is_setting else f"The database cannot be used: {cause}")
    finally:
        # The process ends here. Freezing saves the third of a second that a last collection takes.
        gc.freeze()
