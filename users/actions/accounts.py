from django.contrib.auth.hashers import make_password
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError
from django.core.validators import validate_email
from django.db import transaction

from foundry.core import events, live
from foundry.core.errors import Conflict
from foundry.core.text import one_line, shorten
from users.models import LoginLink, User

LONGEST_EMAIL = 254


def clean_email(typed: str) -> str:
    email = User.objects.normalize_email(typed)
    if len(email) > LONGEST_EMAIL:
        raise ValidationError(f"An email address has at most {LONGEST_EMAIL} characters.")
    try:
        validate_email(email)
    except ValidationError:
        raise ValidationError(f"“{shorten(email, 80)}” is not an email address.") from None
    return email


@transaction.atomic
def find_or_create_user(email: str, *, name: str = "") -> tuple[User, bool]:
    user, created = User.objects.get_or_create(
        email=clean_email(email), defaults={"name": one_line(name), "password": make_password(None)}
    )
    if created:
        events.emit("user.created", user)
    return user, created


@transaction.atomic
def create_user(email: str, *, name: str, password: str) -> User:
    user, created = find_or_create_user(email, name=name)
    if not created:
        raise Conflict("There is already an account with that email address. Sign in to it.")
    set_password(user, password)
    return user


@transaction.atomic
def promote_to_administrator(user: User) -> None:
    if User.objects.filter(pk=user.pk, is_admin=False).update(is_admin=True):
        user.is_admin = True
        events.emit("user.promoted", user)
        record_account_change(user, "account.promoted", by=None)


@transaction.atomic
def set_active(user: User, active: bool) -> None:
    """Close or reopen an account. A closed account's sessions, tokens and password do not work."""
    user.is_active = active
    if User.objects.filter(pk=user.pk).exclude(is_active=active).update(is_active=active):
        record_account_change(user, "account.reopened" if active else "account.closed", by=None)
        if not active:
            _void_login_links(user)
            events.emit("user.closed", user)
        announce_access_change(user.pk)


def require_active(user: User) -> None:
    if not user.is_active:
        raise Conflict(
            f"The account of {user} is closed, because no organization admits them any more. "
            "Add them to one with `foundry token EMAIL --org SLUG`."
        )


@transaction.atomic
def rename_user(user: User, name: str) -> None:
    old, new = user.display_name, one_line(name)
    if not new:
        raise ValidationError("Enter a name.")
    user.name = new
    user.save(update_fields=["name"])
    if new != old:
        record_account_change(user, "account.renamed", by=user, old=old, new=new)


@transaction.atomic
def set_password(user: User, password: str) -> None:
    """Django ends every session that began under the old password."""
    validate_password(password, user)
    user.set_password(password)
    user.save(update_fields=["password"])
    _void_login_links(user)
    record_account_change(user, "account.password_set", by=user)


def record_account_change(user: User, action: str, *, by: User | None, **details: str) -> None:
    """Audit a change to an account. This emits an event, as audit logs belong to organizations."""
    events.emit("user.audited", user, action, by, details)


def announce_access_change(user_id: int) -> None:
    """Make the person's open sockets check their access again."""
    live.publish(live.group("user", user_id), "access_changed")


def _void_login_links(user: User) -> None:
    LoginLink.objects.filter(user=user).delete()
