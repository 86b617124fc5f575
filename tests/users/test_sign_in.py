from datetime import timedelta

import pytest
from django.contrib.auth import get_user
from django.test import Client
from django.utils import timezone

from foundry.core.models import Job
from users.actions import sign_in
from users.actions.accounts import find_or_create_user
from users.models import LoginLink, PasswordAttempt, User

PASSWORD = "correct horse battery"
FIRST = {"name": "First Person", "email": " First@Example.COM "}


@pytest.fixture
def member(teammate):
    teammate.set_password(PASSWORD)
    teammate.save()
    return teammate


def try_password(client, password, email="teammate@example.com", query=""):
    return client.post(f"/sign-in/{query}", {"email": email, "password": password})


def test_first_run_makes_the_administrator_and_their_organization(client, db):
    link = sign_in.first_run_link()
    assert client.get(link).status_code == 200
    assert client.post(link, FIRST).url == "/"
    user = get_user(client)
    assert (user.email, user.is_admin, user.has_password) == ("first@example.com", True, False)
    organization = user.organizations.get()
    assert (organization.slug, organization.uses_server_keys) == ("first-person", True)
    assert not Job.objects.exists()


def test_first_run_ends_for_every_link_once_someone_is_in(client, db):
    earlier, later = sign_in.first_run_link(), sign_in.first_run_link()
    client.post(earlier, FIRST)
    assert sign_in.first_run_link() is None
    for link in (earlier, later):
        assert Client().post(link, {"name": "B", "email": "b@example.com"}).status_code == 404
    assert User.objects.count() == 1


def test_first_run_link_dies_when_someone_signs_in_another_way(client, teammate):
    link = sign_in.first_run_link()
    Client().get(sign_in.create_login_link(teammate))
    assert client.get(link).status_code == 404


def test_first_run_claims_an_account_made_on_the_command_line(client, db):
    user, _ = find_or_create_user("first@example.com")
    client.post(sign_in.first_run_link(), {**FIRST, "password": PASSWORD})
    user.refresh_from_db()
    assert (user.name, user.is_admin) == ("First Person", True)
    assert user.check_password(PASSWORD)


def test_refused_first_run_keeps_the_link_and_what_was_typed(client, db):
    link = sign_in.first_run_link()
    refused = client.post(link, {**FIRST, "password": "short"})
    assert refused.status_code == 400
    assert "too short" in refused.text
    assert "First Person" in refused.text
    assert client.post(link, FIRST).status_code == 302


def test_login_link_works_once(client, teammate):
    link = sign_in.create_login_link(teammate)
    client.head(link)
    assert client.get(link).url == "/"
    assert get_user(client) == teammate
    assert Client().get(link).status_code == 404
    assert not Job.objects.exists()


def test_links_are_stored_hashed(teammate):
    secret = sign_in.create_login_link(teammate).split("/")[-2]
    assert secret not in str(list(LoginLink.objects.values()))


def test_expired_link_is_refused(client, teammate):
    link = sign_in.create_login_link(teammate)
    LoginLink.objects.update(expires_at=timezone.now())
    assert "no longer works" in client.get(link).text
    assert get_user(client).is_anonymous


def test_one_kind_of_link_does_not_pass_for_the_other(client, teammate):
    login, first = sign_in.create_login_link(teammate), sign_in.first_run_link()
    assert client.post(login.replace("/sign-in/", "/welcome/"), FIRST).status_code == 404
    assert client.get(first.replace("/welcome/", "/sign-in/")).status_code == 404


def test_email_signs_in_however_it_is_typed(client, member):
    assert try_password(client, PASSWORD, " TeamMate@Example.com ").url == "/"
    assert get_user(client) == member
    assert not Job.objects.exists()


@pytest.mark.parametrize("email", ["teammate@example.com", "owner@example.com", "no@example.com"])
def test_wrong_password_and_unknown_person_look_alike(client, member, owner, email):
    response = try_password(client, "wrong", email)
    assert response.status_code == 400
    assert "do not match" in response.text
    assert "foundry login_link" in response.text


def test_deactivated_person_cannot_sign_in(client, member):
    link = sign_in.create_login_link(member)
    User.objects.update(is_active=False)
    assert try_password(client, PASSWORD).status_code == 400
    assert client.get(link).status_code == 404


@pytest.mark.parametrize(
    ("asked", "reached"),
    [
        ("/account/", "/account/"),
        ("https://elsewhere.example.com/", "/"),
        ("//elsewhere.example.com", "/"),
        ("/%5Celsewhere.example.com", "/"),
        ("/a%0d%0ab", "/"),
        ("sign_out", "/"),
    ],
)
def test_next_stays_on_this_site(client, member, asked, reached):
    assert try_password(client, PASSWORD, query=f"?next={asked}").url == reached


def test_guessing_is_stopped_for_a_while(client, member):
    for _ in range(10):
        assert "do not match" in try_password(client, "wrong").text
    assert "Too many" in try_password(client, PASSWORD, "TEAMMATE@example.com").text
    assert Client().get(sign_in.create_login_link(member)).status_code == 302
    PasswordAttempt.objects.update(at=timezone.now() - timedelta(minutes=16))
    assert try_password(client, PASSWORD).status_code == 302


def test_guessing_across_accounts_is_stopped_for_that_address_only(client, member, settings):
    settings.FOUNDRY_WRONG_PASSWORDS = 1
    for number in range(10):
        try_password(client, "wrong", f"guess{number}@example.com")
    assert "Too many" in try_password(client, PASSWORD).text
    assert try_password(Client(REMOTE_ADDR="192.0.2.1"), PASSWORD).status_code == 302


def test_sign_out_ends_the_session_and_tells_the_sockets(client, teammate, frames_to):
    client.force_login(teammate)
    assert client.get("/sign-out/").status_code == 405
    with frames_to(f"user.{teammate.pk}") as frames:
        response = client.post("/sign-out/", headers={"HX-Request": "true"})
    assert response["HX-Redirect"] == "/sign-in/"
    assert get_user(client).is_anonymous
    assert frames == [{"type": "access_changed"}]


def test_signing_in_as_someone_else_tells_the_first_persons_sockets(
    client, owner, teammate, frames_to
):
    client.force_login(owner)
    with frames_to(f"user.{owner.pk}") as frames:
        client.get(sign_in.create_login_link(teammate))
    assert frames == [{"type": "access_changed"}]
