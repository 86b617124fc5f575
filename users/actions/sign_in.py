"""Decides who someone is. Views start the session; nothing here touches the job queue."""

import math
from datetime import timedelta

from django.conf import settings
from django.contrib.auth import authenticate
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.db.models import QuerySet
from django.template.defaultfilters import pluralize
from django.urls import reverse
from django.utils import timezone

from foundry.core.throttling import TooManyRequests
from users.actions import accounts
from users.models import LoginLink, PasswordAttempt, User
from users.models.credentials import digest_of, digest_of_login, new_secret

LOGIN_LINK_LIFETIME = timedelta(days=1)
FIRST_RUN_LINK_LIFETIME = timedelta(days=7)

ATTEMPT_WINDOW = timedelta(minutes=15)
# A whole office may come from one address.
ACCOUNTS_PER_ADDRESS = 10

WRONG_LOGIN = "That email address and password do not match."
WRONG_CURRENT_PASSWORD = (
    "That is not your current password. If you have forgotten it, a sign-in link from "
    "“foundry login_link” lets you set a new one without it."
)
CLOSED = (
    "This account is closed, because no organization admits you any more. "
    "Ask an owner or the server’s administrator to add you again."
)


def first_run_link() -> str | None:
    """A link that makes the server administrator, for as long as nobody has signed in."""
    if someone_has_signed_in():
        return None
    return _create_link("first_run", None, FIRST_RUN_LINK_LIFETIME)


def is_first_run_link(secret: str) -> bool:
    return _links(secret).filter(user=None).exists() and not someone_has_signed_in()


@transaction.atomic
def complete_first_run(secret: str, *, name: str, email: str, password: str) -> User:
    # Each start of the server prints a link. Only the request that deletes them all may continue.
    if not is_first_run_link(secret) or not LoginLink.objects.filter(user=None).delete()[0]:
        raise PermissionDenied("This link has expired or has already been used.")
    # The link comes from the server's console, so it may claim an account that was made there.
    user, _ = accounts.find_or_create_user(email, name=name)
    accounts.rename_user(user, name)
    accounts.promote_to_administrator(user)
    if password:
        accounts.set_password(user, password)
    return user


@transaction.atomic
def create_login_link(user: User) -> str:
    accounts.require_active(user)
    accounts.record_account_change(user, "account.link_created", by=None)
    return _create_link("login_link", user, LOGIN_LINK_LIFETIME)


def holder_of_link(secret: str) -> User | None:
    link = _links(secret).filter(user__is_active=True).select_related("user").first()
    return link.user if link and not link.is_void else None


def use_login_link(secret: str) -> User | None:
    user = holder_of_link(secret)
    # Of two requests that race, only one deletes the row.
    return user if user and _links(secret).delete()[0] else None


def check_password(email: str, password: str, *, address: str, if_wrong: str = WRONG_LOGIN) -> User:
    since = timezone.now() - ATTEMPT_WINDOW
    PasswordAttempt.objects.filter(at__lt=since).delete()
    # Store the attempt before counting, so that parallel guesses cannot all pass the limit.
    attempt = PasswordAttempt.objects.create(
        email_digest=digest_of(User.objects.normalize_email(email)), address=address
    )
    for_email = PasswordAttempt.objects.filter(email_digest=attempt.email_digest)
    from_address = PasswordAttempt.objects.filter(address=address)
    most = settings.FOUNDRY_WRONG_PASSWORDS
    if seconds := max(_wait(for_email, most), _wait(from_address, most * ACCOUNTS_PER_ADDRESS)):
        attempt.delete()
        minutes = math.ceil(seconds / 60)
        raise TooManyRequests(
            f"Too many wrong passwords. Wait {minutes} minute{pluralize(minutes)}, "
            "or use a sign-in link.",
            seconds=seconds,
        )
    user = authenticate(username=email, password=password)
    if not isinstance(user, User):
        closed = User.objects.filter(email=User.objects.normalize_email(email), is_active=False)
        is_right = any(each.check_password(password) for each in closed)
        raise ValidationError(CLOSED if is_right else if_wrong)
    for_email.delete()
    return user


def record_sign_in(*, by: User) -> None:
    accounts.record_account_change(by, "account.signed_in", by=by)


def _wait(attempts: QuerySet[PasswordAttempt], most: int) -> float:
    """The seconds until the latest attempt would be within the limit."""
    if not most or (in_the_way := attempts.order_by("-at")[most:].first()) is None:
        return 0
    return max(1, (in_the_way.at + ATTEMPT_WINDOW - timezone.now()).total_seconds())


def someone_has_signed_in() -> bool:
    return User.objects.filter(last_login__isnull=False).exists()


def _create_link(view: str, user: User | None, lifetime: timedelta) -> str:
    now, secret = timezone.now(), new_secret()
    LoginLink.objects.filter(expires_at__lte=now).delete()
    LoginLink.objects.create(
        user=user,
        digest=digest_of(secret),
        # Read the user again, because the caller's copy may predate a change of password.
        login_digest=digest_of_login(User.objects.get(pk=user.pk)) if user else "",
        expires_at=now + lifetime,
    )
    return f"{settings.FOUNDRY_URL}{reverse(view, args=[secret])}"


def _links(secret: str) -> QuerySet[LoginLink]:
    return LoginLink.objects.filter(digest=digest_of(secret), expires_at__gt=timezone.now())
