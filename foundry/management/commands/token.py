from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser
from django.db import transaction

from foundry.core.errors import USER_ERRORS, explain
from foundry.core.migrating import migrate_if_needed
from foundry.core.text import storable
from organizations.actions.members import add_member
from organizations.models import Organization
from users.actions.accounts import find_or_create_user, promote_to_administrator, require_active
from users.actions.tokens import create_api_token


class Command(BaseCommand):
    help = "Print a new API token for a person, making their account first if they have none."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("email")
        parser.add_argument("--admin", action="store_true", help="make a server administrator")
        parser.add_argument("--org", metavar="SLUG", help="add them to this organization")

    def handle(self, *, email: str, admin: bool, org: str | None, **options: Any) -> str:
        migrate_if_needed()
        try:
            with transaction.atomic():
                user, _ = find_or_create_user(email)
                if admin:
                    promote_to_administrator(user)
                if org is not None:
                    add_member(self.organization(org), user)
                require_active(user)
                return create_api_token(user, "Command line", by=None)
        except USER_ERRORS as refusal:
            raise CommandError(explain(refusal)) from None

    def organization(self, typed: str) -> Organization:
        slug = storable(typed).strip().lower()
        try:
            return Organization.objects.get(slug=slug)
        except Organization.DoesNotExist:
            raise CommandError(
                f"There is no organization “{slug}”. Its slug follows /o/ in its address."
            ) from None
