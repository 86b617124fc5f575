import re

import pytest
from django.contrib.auth import get_user
from django.core.exceptions import ValidationError
from django.test import Client

from auditlog.models import AuditEntry
from users.actions import tokens
from users.actions.accounts import create_user
from users.actions.sign_in import create_login_link
from users.models import ApiToken
from users.views.sign_in import LINK_PROOF_SECONDS, LINK_USED_AT

OLD, NEW = "the old password", "the new password"


@pytest.fixture
def user(client, db):
    user = create_user("someone@example.com", name="Someone", password=OLD)
    client.force_login(user)
    return user


def has_password(user, password):
    user.refresh_from_db()
    return user.check_password(password)


def test_account_needs_sign_in(client):
    assert client.get("/account/").url == "/sign-in/?next=/account/"


def test_name_is_tidied_and_cannot_be_blank(client, user):
    client.post("/account/name/", {"name": "  New \n Name "})
    assert client.post("/account/name/", {"name": " "}).status_code == 400
    assert get_user(client).name == "New Name"


def test_new_password_signs_out_other_browsers_only(client, user, frames_to):
    other = Client()
    other.force_login(user)
    with frames_to(f"user.{user.pk}") as frames:
        client.post("/account/password/", {"current_password": OLD, "new_password": NEW})
    assert has_password(user, NEW)
    assert get_user(client) == user
    assert get_user(other).is_anonymous
    assert frames == [{"type": "access_changed"}]


@pytest.mark.parametrize(("current", "new"), [("", NEW), ("wrong", NEW), (OLD, "password")])
def test_password_stays_unless_the_current_is_right_and_the_new_good(client, user, current, new):
    response = client.post("/account/password/", {"current_password": current, "new_password": new})
    assert response.status_code == 400
    assert has_password(user, OLD)


def test_first_password_needs_no_current_one(client, teammate):
    client.force_login(teammate)
    client.post("/account/password/", {"new_password": NEW})
    assert has_password(teammate, NEW)


def test_fresh_sign_in_link_resets_a_forgotten_password(client, user):
    client.get(create_login_link(user))
    client.post("/account/password/", {"new_password": NEW})
    assert has_password(user, NEW)
    session = client.session
    session[LINK_USED_AT] -= LINK_PROOF_SECONDS
    session.save()
    assert client.post("/account/password/", {"new_password": OLD}).status_code == 400


def test_token_is_shown_once_and_works_until_revoked(client, user):
    created = client.post("/account/tokens/", {"token_name": "Laptop"})
    secret = re.search(r'data-copy="(foundry_.+?)"', created.text)[1]
    assert "no-store" in created["Cache-Control"]
    assert tokens.use_api_token(secret) == user
    page = client.get("/account/").text
    assert "Laptop" in page
    assert "last used" in page
    stored = [*ApiToken.objects.values(), *AuditEntry.objects.values(), dict(client.session)]
    assert secret not in page + str(stored)
    client.post(f"/account/tokens/{user.api_tokens.get().pk}/revoke/")
    assert tokens.use_api_token(secret) is None
    latest = AuditEntry.objects.filter(organization_id=user.personal_organization.pk).latest("id")
    assert str(latest.sentence) == "revoked the API token Laptop"


def test_another_persons_token_cannot_be_revoked(client, user, teammate):
    secret = tokens.create_api_token(teammate, "Theirs", by=teammate)
    for token_id in (teammate.api_tokens.get().pk, 10**30):
        assert client.post(f"/account/tokens/{token_id}/revoke/").status_code == 404
    assert tokens.use_api_token(secret) == teammate


def test_tokens_are_limited(user, monkeypatch):
    monkeypatch.setattr(tokens, "MOST_TOKENS", 1)
    tokens.create_api_token(user, "One", by=user)
    with pytest.raises(ValidationError, match="at most 1 API tokens"):
        tokens.create_api_token(user, "Two", by=user)
