"""A person's address in commits, and their signing key."""

import subprocess

import pytest

from auditlog.models import AuditEntry
from foundry.backups.secrets import try_secrets
from foundry.core.secrets import unseal
from tests.api.conftest import Caller
from tests.support.tasks import fresh
from users.actions.accounts import create_user
from users.actions.commits import replace_commit_email
from users.actions.signing import signing_key_of


@pytest.fixture
def user(client, db):
    client.force_login(user := create_user("me@example.com", name="Me", password="a long password"))
    return user


def audited():
    entries = AuditEntry.objects.filter(action__regex="commit|signing").order_by("id")
    return [(entry.action.removeprefix("account."), entry.details) for entry in entries]


def test_the_api_changes_what_is_named_and_audits_what_changed(user):
    api = Caller(user)
    assert {"commit_email": "", "signs_commits": False}.items() <= api("GET", "/me").items()
    for _ in range(2):
        api("PATCH", "/me", commit_email="Me@example.org", signs_commits=True)
    me = api("PATCH", "/me", name="New")
    assert (me["name"], me["commit_email"], me["signs_commits"]) == ("New", "Me@example.org", True)
    api("PATCH", "/me", commit_email="", signs_commits=False)
    assert fresh(user).commit_address == "me@example.com"
    assert audited() == [
        ("commit_email_set", {"address": "Me@example.org"}),
        ("signing_started", {}),
        ("commit_email_set", {"address": "me@example.com"}),
        ("signing_stopped", {}),
    ]


@pytest.mark.parametrize(
    "typed", [" 1+Me@example.org\n", "Me Myself <1+Me@example.org>", "mailto:1+Me@example.org"]
)
def test_a_pasted_address_gives_the_clean_form(typed, user):
    assert Caller(user)("PATCH", "/me", commit_email=typed)["commit_email"] == "1+Me@example.org"


@pytest.mark.parametrize(
    "typed",
    ["me", '"a>b"@example.org', "a@example.org\nSigned-off-by: b", "a" * 250 + "@example.org"],
)
def test_a_wrong_address_changes_nothing(typed, user):
    assert Caller(user).refusal("PATCH", "/me", name="New", commit_email=typed)[0] == 400
    assert (fresh(user).name, fresh(user).commit_email) == ("Me", "")


def test_the_page_keeps_a_refused_address_and_saves_a_good_one(client, user):
    refused = client.post("/account/commits/", {"commit_email": "me@", "signs_commits": "on"})
    assert (refused.status_code, 'value="me@"' in refused.text) == (400, True)
    client.post("/account/commits/", {"commit_email": "me@example.org", "signs_commits": "on"})
    assert (fresh(user).commit_email, fresh(user).signs_commits) == ("me@example.org", True)


def test_a_page_that_was_open_does_not_undo_a_noreply_address(client, user):
    assert 'name="initial-commit_email"' in client.get("/account/").text
    replace_commit_email(user, old="", new="1+me@users.noreply.github.com")
    sent = {"commit_email": "", "initial-commit_email": "", "signs_commits": "on"}
    client.post("/account/commits/", sent)
    assert fresh(user).commit_email == "1+me@users.noreply.github.com"


def test_openssh_agrees_with_the_fingerprint_and_the_signers_line(user, tmp_path):
    def keygen(*arguments):
        command = ["ssh-keygen", *arguments]
        return subprocess.run(command, cwd=tmp_path, input=b"text", capture_output=True, check=True)

    shown = Caller(user)("GET", "/me/signing-key")
    (tmp_path / "key").touch(0o600)
    (tmp_path / "key").write_text(unseal(signing_key_of(user).sealed_private_key))
    (tmp_path / "shown.pub").write_text(shown["public_key"])
    (tmp_path / "signers").write_text(shown["allowed_signer"])
    assert keygen("-lf", "shown.pub").stdout.decode().split()[1] == shown["fingerprint"]
    (tmp_path / "signature").write_bytes(keygen("-Y", "sign", "-n", "git", "-f", "key").stdout)
    keygen("-Y", "verify", "-n", "git", "-f", "signers", "-I", user.email, "-s", "signature")


def test_replacing_the_key_is_audited_and_no_answer_holds_its_private_half(client, user):
    api = Caller(user)
    first = api("GET", "/me/signing-key")
    assert api("GET", "/me/signing-key") == first
    second = api("POST", "/me/signing-key")
    page = client.post("/account/signing-key/", follow=True).text
    key = signing_key_of(user)
    prints = [first["fingerprint"], second["fingerprint"], key.fingerprint]
    assert len(set(prints)) == 3
    assert key.public_key in page
    assert audited() == [
        ("signing_key_replaced", {"old": prints[0], "new": prints[1]}),
        ("signing_key_replaced", {"old": prints[1], "new": prints[2]}),
    ]
    everything = page + str(api("GET", "/me/signing-key")) + str(api("GET", "/me"))
    for secret in (key.sealed_private_key, unseal(key.sealed_private_key).splitlines()[3]):
        assert secret not in everything


def test_a_changed_secret_key_is_noticed_and_replacing_mends_it(client, user, settings):
    signing_key_of(user)
    assert "cannot sign" not in client.get("/account/").text
    settings.SECRET_KEY = "another"
    client.force_login(user)
    assert try_secrets() == [("signing keys", False)]
    assert "cannot sign" in client.get("/account/").text
    client.post("/account/signing-key/")
    assert try_secrets() == [("signing keys", True)]
