"""A person's email addresses on GitHub, and the one that stands in for a private one."""

from contextlib import suppress
from urllib.parse import urlsplit

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import transaction

from githubdata.client import Client, GithubError, Payload, RateLimited, Unavailable
from githubdata.identity.tokens import user_client
from githubdata.models import Identity
from users.actions.commits import clean_commit_email, replace_commit_email
from users.models import User


def addresses_of(client: Client) -> list[Payload]:
    try:
        return list(client.pages("/user/emails"))
    except (RateLimited, Unavailable):
        raise
    except GithubError:
        return []  # The App was not given the permission to read addresses.


def noreply_address(github_id: int, login: str, addresses: list[Payload]) -> str:
    """The noreply address that GitHub credits to this person.

    Enterprise Server uses its own host.
    """
    listed = (str(each["email"]) for each in addresses)
    known = [it for it in listed if it.startswith(f"{github_id}+") and "@users.noreply." in it]
    at = f"{github_id}+{login}@users.noreply."
    for address in (*known, f"{at}{urlsplit(settings.FOUNDRY_GITHUB_URL).hostname}"):
        with suppress(ValidationError):
            return clean_commit_email(address)
    return f"{at}github.com"  # The host is given as a number, which no address can end in.


def refresh_commit_address(user: User) -> None:
    follow_privacy(user, addresses_of(user_client(user)))


@transaction.atomic
def follow_privacy(user: User, addresses: list[Payload]) -> None:
    """Switch commits to the noreply address if the primary one is private.

    This never switches back.
    """
    if not any(each["primary"] and each.get("visibility") == "private" for each in addresses):
        return
    if not (identity := Identity.objects.select_for_update().filter(user=user).first()):
        return
    address = noreply_address(identity.pk, identity.login, addresses)
    if address != identity.noreply_address:
        replace_commit_email(user, old=identity.noreply_address, new=address)
        Identity.objects.filter(pk=identity.pk).update(noreply_address=address)
