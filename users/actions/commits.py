"""The address that a person's commits carry, and whether they are signed."""

import re

from django.core.exceptions import ValidationError
from django.db import transaction

from foundry.core.text import one_line, shorten
from users.actions.accounts import clean_email, record_account_change
from users.models import User

# The form `Name <address>`, as git log shows an author.
WITH_NAME = re.compile(r"[^<>]*<([^<>]+)>")


def clean_commit_email(typed: str) -> str:
    """Capitals are kept: a check of Signed-off-by may compare the address letter by letter."""
    address = one_line(typed).strip("\u200b\ufeff")
    if found := WITH_NAME.fullmatch(address):
        address = found[1]
    if not (address := address.strip().removeprefix("mailto:")):
        return ""
    clean_email(address)
    if re.search(r'[<>"\s]', address) or not address.isprintable():
        raise ValidationError(f"Git cannot put “{shorten(address, 80)}” in a commit.")
    return address


@transaction.atomic
def configure_commits(
    user: User, *, commit_email: str | None = None, signs_commits: bool | None = None
) -> None:
    """Change the options that are given. An empty address means the account's own."""
    row = User.objects.filter(pk=user.pk)
    if commit_email is not None:
        user.commit_email = address = clean_commit_email(commit_email)
        if row.exclude(commit_email=address).update(commit_email=address):
            shown = user.commit_address
            record_account_change(user, "account.commit_email_set", by=user, address=shown)
    if signs_commits is not None:
        user.signs_commits = signs_commits
        if row.exclude(signs_commits=signs_commits).update(signs_commits=signs_commits):
            action = "account.signing_started" if signs_commits else "account.signing_stopped"
            record_account_change(user, action, by=user)


@transaction.atomic
def replace_commit_email(user: User, *, old: str, new: str) -> None:
    """Change the commit address for the person, unless they have since chosen another."""
    if User.objects.filter(pk=user.pk, commit_email=old).update(commit_email=new):
        user.commit_email = new
        record_account_change(user, "account.commit_email_set", by=None, address=new)
