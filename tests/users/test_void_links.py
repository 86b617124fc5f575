import pytest
from django.contrib.auth import get_user
from django.core.management import call_command
from django.test import Client
from django.utils import timezone

from tests.api.conftest import Caller
from users.actions.accounts import create_user, set_active
from users.actions.sign_in import LOGIN_LINK_LIFETIME, create_login_link
from users.models import LoginLink, User
from users.models.credentials import digest_of

OLD, NEW = "the old password", "the new password"
CHANGE = {"current_password": OLD, "new_password": NEW}


@pytest.fixture
def user(client, db):
    user = create_user("someone@example.com", name="Someone", password=OLD)
    client.force_login(user)
    return user


def works(link):
    (browser := Client()).get(link)
    return get_user(browser).is_authenticated


@pytest.mark.parametrize("way", ["page", "api", "command", "address", "closing"])
def test_a_change_to_the_account_voids_its_links_only(client, user, teammate, way, monkeypatch):
    older, anothers = create_login_link(user), create_login_link(teammate)
    if way == "page":
        client.post("/account/password/", CHANGE)
    elif way == "api":
        Caller(user)("PUT", "/me/password", **CHANGE)
    elif way == "command":
        monkeypatch.setattr("getpass.getpass", lambda prompt: NEW)
        call_command("changepassword", user.email)
    elif way == "address":
        User.objects.filter(pk=user.pk).update(email="other@example.com")
    else:
        set_active(user, False)
        set_active(user, True)
    assert not works(older)
    assert works(anothers)
    assert works(create_login_link(user))


def test_links_from_before_an_upgrade_work_until_the_password_changes(client, user):
    for secret in ("first", "second"):
        expires_at = timezone.now() + LOGIN_LINK_LIFETIME
        LoginLink.objects.create(user=user, digest=digest_of(secret), expires_at=expires_at)
    assert works("/sign-in/first/")
    client.post("/account/password/", CHANGE)
    assert not works("/sign-in/second/")


def test_a_link_stands_in_for_the_password_once(client, user):
    client.get(create_login_link(user))
    assert client.post("/account/password/", {"new_password": NEW}).status_code == 302
    assert client.post("/account/password/", {"new_password": OLD}).status_code == 400


def test_a_wrong_current_password_is_called_that(client, user):
    wrong = CHANGE | {"current_password": "a guess"}
    page = client.post("/account/password/", wrong).text
    assert "not your current password" in page
    assert "email address and password" not in page
    status, reason = Caller(user).refusal("PUT", "/me/password", **wrong)
    assert (status, reason[:33]) == (400, "That is not your current password")


def test_only_its_password_reveals_that_an_account_is_closed(user):
    set_active(user, False)
    for password, words in ((OLD, "account is closed"), ("a guess", "do not match")):
        response = Client().post("/sign-in/", {"email": user.email, "password": password})
        assert response.status_code == 400
        assert words in response.text
