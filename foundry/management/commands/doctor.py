import sys
from typing import Any

from django.core.management.base import BaseCommand, CommandParser
from django.template.defaultfilters import pluralize

from foundry.doctor.checks import CHECKS, examine


class Command(BaseCommand):
    help = "Check the set-up and say how to fix what is wrong. It leaves all as it was."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--no-installs", action="store_true", help="Do not try npm and pip in a sandbox."
        )

    def handle(self, **options: Any) -> None:
        styles = {"ok": self.style.SUCCESS, "note": self.style.WARNING, "problem": self.style.ERROR}
        width, problems = max(len(name) for name, _, _ in CHECKS), 0
        for name, finding in examine(try_installs=not options["no_installs"]):
            level = styles[finding.level](f"{finding.level:7}")
            self.stdout.write(f"{level}  {name:{width}}  {finding.text}")
            if finding.remedy:
                self.stdout.write(f"{'':7}  {'':{width}}  {finding.remedy}")
            self.stdout.flush()
            problems += finding.level == "problem"
        self.stdout.write(f"\n{problems or 'No'} problem{pluralize(problems)} found.")
        if problems:
            sys.exit(1)
