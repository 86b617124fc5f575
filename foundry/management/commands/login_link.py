from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser

from foundry.core.errors import USER_ERRORS, explain
from foundry.core.migrating import migrate_if_needed
from users.actions.accounts import find_or_create_user
from users.actions.sign_in import create_login_link


class Command(BaseCommand):
    help = "Print a link that signs a person in once, making their account first if they have none."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("email")

    def handle(self, *, email: str, **options: Any) -> str:
        migrate_if_needed()
        try:
            user, created = find_or_create_user(email)
            link = create_login_link(user)
        except USER_ERRORS as refusal:
            raise CommandError(explain(refusal)) from None
        if created:
            self.stdout.write(f"Made a new account for {user}.")
        self.stdout.write(f"This link signs {user} in once, within a day:")
        return link
