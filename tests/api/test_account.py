from datetime import datetime, timedelta

import pytest
from django.utils import timezone

from tests.api.conftest import Caller
from users.actions.tokens import create_api_token, use_api_token
from users.models import ApiToken


def days_left(moment):
    return round((moment - timezone.now()) / timedelta(days=1))


def test_a_token_is_made_shown_once_and_revoked(as_owner):
    made = as_owner("POST", "/me/tokens", name="CI", days=30)
    assert days_left(datetime.fromisoformat(made["expires_at"])) == 30
    script = Caller(token=made.pop("token"))
    assert as_owner.items("/me/tokens")[0] == made
    assert script("GET", "/me")["email"] == "owner@example.com"
    as_owner("DELETE", f"/me/tokens/{made['id']}")
    assert script.refusal("GET", "/me")[0] == 401


def test_an_expired_token_says_so_and_counts_for_nothing(client, owner):
    ended = timezone.now() - timedelta(seconds=1)
    token = create_api_token(owner, "Old", expires_at=ended, by=owner)
    expected = (401, f"This API token expired on {ended:%Y-%m-%d}.")
    assert Caller(token=token).refusal("GET", "/me") == expected
    assert use_api_token(token) is None
    client.force_login(owner)
    assert ">Expired<" in client.get("/account/").text


@pytest.mark.parametrize(("asked", "given"), [(None, 7), (365, 7), (2, 2)])
def test_a_token_cannot_make_one_that_outlives_it(owner, asked, given):
    token = create_api_token(owner, "Week", expires_at=timezone.now() + timedelta(7), by=owner)
    Caller(token=token)("POST", "/me/tokens", name="Next", days=asked)
    assert days_left(ApiToken.objects.get(name="Next").expires_at) == given


@pytest.mark.parametrize(("chosen", "days"), [("30", 30), ("", None)])
def test_the_page_makes_tokens_that_expire_or_do_not(client, owner, chosen, days):
    client.force_login(owner)
    client.post("/account/tokens/", {"token_name": "Laptop", "days": chosen})
    expires_at = ApiToken.objects.get().expires_at
    assert (expires_at and days_left(expires_at)) == days


def test_a_token_alone_cannot_choose_the_password(as_owner, owner):
    change = {"current_password": "the old one", "new_password": "a much newer one"}
    assert as_owner.refusal("PUT", "/me/password", **change)[0] == 403
    owner.set_password("the old one")
    owner.save()
    assert as_owner.refusal("PUT", "/me/password", **change | {"current_password": "x"})[0] == 400
    as_owner("PUT", "/me/password", **change)
    owner.refresh_from_db()
    assert owner.check_password("a much newer one")


def test_the_name_and_the_defaults_are_changed(as_owner):
    assert as_owner("PATCH", "/me", name=" New\nName ")["name"] == "New Name"
    assert as_owner.refusal("PATCH", "/me", name=" ") == (400, "Enter a name.")
    defaults = {"agent": "codex", "models": {"codex": "gpt-5.5"}}
    as_owner("PUT", "/me/defaults", **defaults)
    assert as_owner("GET", "/me/defaults") == defaults
    assert as_owner.refusal("PUT", "/me/defaults", models={"clippy": "a"})[0] == 400
