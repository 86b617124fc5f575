"""`foundry install_agents`: downloads the pinned agents ahead of first use."""

from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser

from sandboxes import tools

ALWAYS = ["sandbox-agent", "xterm"]
AGENTS = [name for name in tools.TOOLS if name not in ALWAYS]


class Command(BaseCommand):
    help = "Install the agents, and what they need, ahead of first use."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "names", nargs="*", metavar="NAME", help=f"{', '.join(AGENTS)} (default: all)"
        )

    def handle(self, *args: str, names: list[str], **options: Any) -> None:
        wanted = " ".join(names).replace(",", " ").lower().split() or AGENTS
        for name in wanted:
            if name not in tools.TOOLS:
                raise CommandError(f"There is no agent {name!r}. Choose from {', '.join(AGENTS)}.")
        for name in dict.fromkeys(ALWAYS + wanted):
            self.install(name)

    def install(self, name: str) -> None:
        try:
            tools.install(name, lambda line: self.say(f"Installing {name}: {line}"))
        except tools.ToolError as error:
            raise CommandError(error) from error
        self.say(f"{name} is ready in {tools.folder(name)}")

    def say(self, line: str) -> None:
        self.stdout.write(line)
        self.stdout.flush()
