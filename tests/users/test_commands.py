import os
import subprocess
import sys
from io import StringIO

import pytest
from django.contrib.auth import get_user
from django.core.management import CommandError, call_command

from users.actions.tokens import use_api_token
from users.models import User

pytestmark = pytest.mark.django_db


def last_line(*arguments):
    call_command(*arguments, stdout=(output := StringIO()))
    return output.getvalue().splitlines()[-1]


def test_token_makes_a_person_once_however_the_email_is_typed():
    first = use_api_token(last_line("token", "new@example.com"))
    assert use_api_token(last_line("token", " New@Example.COM\n")) == first
    assert not first.is_admin
    assert first.organizations.get() == first.personal_organization
    assert not first.personal_organization.uses_server_keys


def test_later_promotion_grants_the_servers_keys_and_is_not_undone():
    for flags in ([], ["--admin"], []):
        user = use_api_token(last_line("token", "new@example.com", *flags))
    assert user.is_admin
    assert user.personal_organization.uses_server_keys


def test_org_adds_a_member_and_never_demotes(organization, owner):
    for email in ("new@example.com", owner.email):
        last_line("token", email, "--org", " Acme ")
    roles = dict(organization.memberships.values_list("user__email", "role"))
    assert roles == {"new@example.com": "member", owner.email: "owner"}


def test_namesakes_get_their_own_organizations():
    emails = ("sam@example.com", "sam@example.org", "+@example.com", f"{'x' * 200}@example.com")
    users = [use_api_token(last_line("token", email)) for email in emails]
    assert len({user.personal_organization.slug for user in users}) == len(emails)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["token", "nobody"], "not an email address"),
        (["token", f"{'x' * 250}@example.com"], "at most 254"),
        (["token", "new@example.com", "--org", "nowhere"], "no organization “nowhere”"),
        (["login_link", ""], "not an email address"),
    ],
)
def test_mistake_is_named_and_makes_nobody(arguments, words):
    with pytest.raises(CommandError, match=words):
        last_line(*arguments)
    assert not User.objects.exists()


def test_login_link_signs_that_person_in(client, teammate):
    client.get(last_line("login_link", "TeamMate@example.com "))
    assert get_user(client) == teammate


@pytest.mark.only_on("sqlite")
def test_both_work_at_once_on_a_home_that_was_never_migrated(tmp_path):
    environment = {"PATH": os.environ["PATH"], "FOUNDRY_HOME": str(tmp_path / "home")}
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "foundry", command, "new@example.com"],
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
        )
        for command in ("token", "login_link")
    ]
    token, link = (process.communicate()[0].splitlines()[-1] for process in processes)
    assert token.startswith("foundry_")
    assert link.startswith("http://127.0.0.1:8000/sign-in/")
