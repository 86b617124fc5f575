import time
from typing import Any

from django.core.exceptions import ValidationError
from django.core.management.base import BaseCommand, CommandError, CommandParser
from django.template.defaultfilters import pluralize

from foundry.core.errors import explain
from foundry.core.migrating import migrate_if_needed
from foundry.core.text import storable
from githubdata import config
from githubdata.actions.installations import link_from_console
from githubdata.client import RateLimited
from githubdata.models import Installation
from githubdata.selectors import progress_of
from githubdata.sync.running import sync_installation
from githubdata.sync.state import start_over
from organizations.models import Organization

SECONDS_BETWEEN_LINES = 1


class Command(BaseCommand):
    help = "Read repositories and open pull requests from GitHub. The server need not be running."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--org", metavar="SLUG", help="only this organization")
        parser.add_argument(
            "--installation",
            metavar="ID",
            type=int,
            help="first link this installation to the organization, then sync only it",
        )

    def handle(self, *, org: str | None, installation: int | None, **options: Any) -> None:
        migrate_if_needed()
        try:
            config.require_app()
            chosen = self.chosen(org and storable(org).strip().lower(), installation)
        except ValidationError as error:
            raise CommandError(explain(error)) from None
        failed = [each for each in chosen if not self.sync(each)]
        if failed:
            raise CommandError(f"Could not sync all of {', '.join(map(str, failed))}.")

    def chosen(self, slug: str | None, installation_id: int | None) -> list[Installation]:
        if installation_id is not None:
            if slug is None:
                raise CommandError("Name the organization to link it to, with --org.")
            if not (organization := Organization.objects.filter(slug=slug).first()):
                raise CommandError(f"There is no organization “{slug}”.")
            linked = organization.installations.filter(pk=installation_id).first()
            return [linked or link_from_console(organization, installation_id)]
        found, where = Installation.objects.order_by("account_login"), ""
        if slug is not None:
            found, where = found.filter(organization__slug=slug), f" to “{slug}”"
        if not found:
            raise CommandError(f"No GitHub account is linked{where}. See Settings, GitHub.")
        return list(found)

    def sync(self, installation: Installation) -> bool:
        # An interrupted sync resumes. Any other starts from the beginning.
        if not installation.repositories.filter(covered=True, listed_at=None, sync_error=""):
            start_over(installation)
        while True:
            try:
                self.follow(installation)
                break
            except RateLimited as limit:
                self.stdout.write(f"{installation}: {limit} Waiting.")
                time.sleep(limit.seconds)
        failing = installation.repositories.filter(covered=True).exclude(sync_error="")
        errors = [f"{github}: {github.sync_error}" for github in failing]
        if problem := installation.problem or installation.sync_error:
            errors.append(f"{installation}: {problem}")
        for error in errors:
            self.stderr.write(error)
        self.report(installation)
        return not errors

    def follow(self, installation: Installation) -> None:
        due = 0.0
        for _ in sync_installation(installation):
            if time.monotonic() >= due:
                self.report(installation)
                due = time.monotonic() + SECONDS_BETWEEN_LINES

    def report(self, installation: Installation) -> None:
        done = progress_of(installation)
        self.stdout.write(
            f"{installation}: {done.listed:,} of {done.repositories:,} "
            f"repositor{pluralize(done.repositories, 'y,ies')}, "
            f"{done.open_pulls:,} open pull request{pluralize(done.open_pulls)}"
        )
        self.stdout.flush()
