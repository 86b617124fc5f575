"""A refresh token can be spent once, so a copy and its original must not share one."""

from datetime import timedelta

import pytest
from django.core.management import call_command
from django.utils import timezone

from foundry.backups.saving import back_up
from foundry.core.secrets import seal
from githubdata.identity import has_identity
from githubdata.models import Identity
from organizations.models import RepositoryAccess
from tests.operations.test_backups import wipe
from tests.support.server import Server

pytestmark = [pytest.mark.django_db(transaction=True), pytest.mark.usefixtures("home")]


@pytest.fixture
def file(tmp_path, owner, teammate, outsider, repository):
    """The owner's token is current, the teammate's has run out, and the outsider's never does."""
    for user, hours in ((owner, 7), (teammate, -1), (outsider, None)):
        Identity.objects.create(
            id=user.pk,
            user=user,
            sealed_token=seal("token"),
            sealed_refresh_token=seal("refresh token" if hours else ""),
            expires_at=hours and timezone.now() + timedelta(hours=hours),
        )
    RepositoryAccess.objects.create(user=owner, repository=repository)
    back_up(tmp_path / "foundry.zip")
    wipe()
    return tmp_path / "foundry.zip"


def test_a_copy_holds_no_refresh_token_and_names_who_must_reconnect(
    file, owner, teammate, outsider
):
    said = call_command("restore", file)

    people = (owner, teammate, outsider)
    assert [user.email in said for user in people] == [True, True, False]
    assert [has_identity(user) for user in people] == [False, False, True]
    assert not Identity.objects.exclude(user=outsider).exclude(sealed_refresh_token="").exists()
    assert not RepositoryAccess.objects.exists()


@pytest.mark.sqlite_is_enough
def test_a_copy_is_made_without_redis(file, tmp_path, teammate):
    assert teammate.email in Server(tmp_path / "other").command("restore", file)


def test_a_replacement_keeps_them_and_names_whose_may_be_spent(file, owner, teammate):
    said = call_command("restore", file, take_over=True)
    assert [user.email in said for user in (owner, teammate)] == [False, True]
    assert not Identity.objects.filter(user__in=[owner, teammate], sealed_refresh_token="")
