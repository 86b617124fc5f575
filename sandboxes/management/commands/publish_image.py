from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser
from django.utils import timezone

from sandboxes import image
from sandboxes.image import publishing
from sandboxes.image.recipe import TOOLS, current_recipe
from sandboxes.providers.docker.engine import engine_at
from sandboxes.shell import SandboxError

NO_REPOSITORY = f"Name a repository that you own, as in --repository {publishing.EXAMPLE}."


class Command(BaseCommand):
    help = "Build the sandbox image and push it to a registry."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--repository",
            metavar="NAME",
            default="",
            help=f"such as {publishing.EXAMPLE} (default: where FOUNDRY_SANDBOX_IMAGE is, "
            "if this command put it there)",
        )
        parser.add_argument("--dry-run", action="store_true", help="print the plan and stop")

    def handle(self, *args: str, repository: str, dry_run: bool, **options: Any) -> None:
        repository = repository.strip() or publishing.repository_in_use()
        if not repository and not dry_run:
            raise CommandError(NO_REPOSITORY)
        try:
            target = publishing.clean_repository(repository) if repository else "REPOSITORY"
            names = publishing.published_names(target, timezone.now())
            self.show_plan(names)
            if dry_run:
                self.say("Nothing was built or pushed." if repository else NO_REPOSITORY)
            else:
                self.publish(names)
        except SandboxError as error:
            raise CommandError(error) from error

    def show_plan(self, names: tuple[str, str]) -> None:
        self.say("Build the sandbox image with")
        for name, tool in TOOLS.items():
            self.say(f"  {name} {tool.version}")
        # Print only the names, because a proxy's or a registry's URL can hold a password.
        if arguments := current_recipe().arguments:
            self.say(f"  and the build arguments {', '.join(arguments)}")
        for name in names:
            self.say(f"Push {name}")

    def publish(self, names: tuple[str, str]) -> None:
        engine, built = engine_at(), image.local_name()
        with engine.explaining():
            client = engine.slow_client
        image.build(client, tag=built, progress=self.say)
        for name in names:
            publishing.push(client, built, name=name, progress=self.say)
        self.say(f"Published. To use it, set FOUNDRY_SANDBOX_IMAGE={names[0]}")

    def say(self, line: str) -> None:
        self.stdout.write(line)
        self.stdout.flush()
