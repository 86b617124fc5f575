import re
import subprocess
from contextlib import suppress
from itertools import product

import pytest
from django.core.exceptions import ValidationError
from django.utils import timezone

from auditlog.models import AuditEntry
from tasks.commit_rules.actions import configure_commit_rules
from tasks.core.selectors import rules_of
from tasks.creation import branch_patterns
from tasks.creation.actions import create_task
from tasks.creation.branch_names import branch_name_error
from tasks.creation.branch_patterns import clean_pattern
from tests.api.conftest import Caller
from users.models import User

DEFAULTS = {"hooks": False, "sign_off": False, "sign": False, "co_author": "keep"}
DEFAULTS |= {"branch_pattern": "", "sync_method": "merge"}
FORM = {"hooks": "on", "co_author": "add", "sync_method": "rebase"}


@pytest.fixture(autouse=True)
def _isolated(set_isolation):
    set_isolation(True)


def audited():
    entries = AuditEntry.objects.filter(action="commit_rules.changed").order_by("id")
    return [entry.details for entry in entries]


def test_the_api_changes_what_is_named_and_audits_what_changed(repository, owner):
    api, path = Caller(owner), f"/repos/{repository.pk}/commit-rules"
    assert api("GET", path) == api("PATCH", path) == DEFAULTS
    api("PATCH", path, sign=True, hooks=True, co_author=" NONE ", branch_pattern="agent/")
    api("PATCH", path, sign=True, hooks=False, sync_method="rebase")
    first = {"sign": True, "hooks": True, "co_author": "none", "branch_pattern": "agent/{slug}"}
    second = {"hooks": False, "sync_method": "rebase"}
    assert api("GET", path) == DEFAULTS | first | second
    assert audited() == [first, second]


@pytest.mark.parametrize(
    ("body", "cause"),
    [({"co_author": "me"}, "keep, add, none"), ({"sync_method": "squash"}, "merge, rebase")],
)
def test_a_wrong_choice_changes_nothing(body, cause, repository, owner):
    path = f"/repos/{repository.pk}/commit-rules"
    status, detail = Caller(owner).refusal("PATCH", path, sign=True, **body)
    assert (status, cause in detail, rules_of(repository).sign) == (400, True, False)


def test_it_takes_the_permission_of_the_environment(client, repository, teammate, set_isolation):
    path, page = f"/repos/{repository.pk}/commit-rules", f"/repositories/{repository.pk}"
    client.force_login(teammate)
    assert Caller(teammate)("GET", path) == DEFAULTS
    assert Caller(teammate).refusal("PATCH", path, hooks=True)[0] == 403
    assert ">Save<" not in client.get(f"{page}/commit-rules/").text
    assert client.post(f"{page}/commit-rules/", FORM).status_code == 400

    teammate.memberships.update(role="admin")
    set_isolation(False)
    assert Caller(teammate).refusal("PATCH", path, hooks=True)[0] == 403
    assert not rules_of(repository).hooks
    set_isolation(True)
    assert Caller(teammate)("PATCH", path, hooks=True)["hooks"]


def test_the_page_saves_shows_an_example_and_keeps_what_it_refuses(client, repository, owner):
    client.force_login(owner)
    url = f"/repositories/{repository.pk}/commit-rules/"
    refused = client.post(url, FORM | {"branch_pattern": "<b>/{ticket}"})
    assert (refused.status_code, rules_of(repository).hooks) == (400, False)
    assert 'value="&lt;b&gt;/{ticket}"' in refused.text
    assert "There is no placeholder “{ticket}”" in refused.text

    saved = client.post(url, FORM | {"branch_pattern": "{user}/{slug}"}, follow=True)
    assert "owner/fix-login-redirect-k3x9mq" in saved.text
    rules = rules_of(repository)
    assert (rules.hooks, rules.co_author, rules.sync_method) == (True, "add", "rebase")
    assert "&lt;b&gt;/fix-" in client.get(f"{url}example/", {"branch_pattern": "<b>/"}).text


@pytest.mark.parametrize(
    "typed",
    ["agent/{slug}", " agent/ ", "agent/*", "agent/**", "`refs/heads/agent/{ Slug }`\n"],
)
def test_a_pattern_as_people_write_it_gives_the_clean_form(typed):
    assert clean_pattern(typed) == "agent/{slug}"


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("agent", "needs {slug}"),
        ("{slug}-{suffix}", "always added at the end"),
        ("{slug", "no partner"),
        ("{slug}/{slug}", "once at most"),
        ("my agent/{slug}", "no spaces"),
        ("a..b/{slug}", "no “..”"),
        ("-{slug}", "begin with “-”"),
        ("{slug}/", "end with “/”"),
        ("refs/for/{slug}", "refs/"),
        ("v.{user}/{slug}", ".lock"),
        ("\ud800{slug}", "U+D800"),
        ("x" * 150 + "{slug}", "150 characters"),
        ("é" * 110 + "{slug}", "244 bytes"),
        ("main/{slug}", "has a branch “main”"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_pattern_that_could_give_an_invalid_name_is_refused(pattern, cause, repository, owner):
    with pytest.raises(ValidationError) as refusal:
        configure_commit_rules(repository, branch_pattern=pattern, by=owner)
    assert cause in refusal.value.message


PIECES = ["{slug}", "{user}", "/", ".", "l", "k", "re"]
WORDS = ["lock", "oc", "refs", "fs", "…", "x" * 200]


def test_no_pattern_that_is_accepted_gives_an_invalid_name(monkeypatch):
    monkeypatch.setattr(branch_patterns, "login_of", lambda user: "")
    accepted = set()
    for pieces in product(["", *PIECES], repeat=4):
        with suppress(ValidationError):
            accepted.add(clean_pattern("".join(pieces) + "/x"))
    assert len(accepted) > 100
    for pattern, word in product(accepted, WORDS):
        name = branch_patterns.generate_branch(pattern, word, by=User(pk=1, name=word))
        assert not branch_name_error(name), (pattern, word)


def test_a_generated_name_follows_the_pattern_and_has_its_suffix(repository, owner):
    configure_commit_rules(repository, branch_pattern="ai/{user}/{date}_{slug}", by=owner)
    owner.name = "Zoë O’Neil"
    names = {create_task(repository, "Fix the login page", by=owner).branch for _ in range(2)}
    assert len(names) == 2
    for name in names:
        assert re.fullmatch(rf"ai/zoe-oneil/{timezone.now():%F}_fix-login-page-\w{{6}}", name)
        subprocess.run(["git", "check-ref-format", f"refs/heads/{name}"], check=True)
