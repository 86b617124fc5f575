import json

import pytest

from auditlog.actions import LARGEST_DETAILS, append_audit_entry
from auditlog.models import AuditEntry
from auditlog.wording import describe
from users.actions.accounts import find_or_create_user
from users.actions.sign_in import create_login_link


@pytest.mark.parametrize(
    "content",
    ["a\x00b\ud800", float("nan"), b"\xff", {"n": [{1: object()}]}, "x" * 10**6, ["x" * 999] * 99],
    ids=["unstorable", "nan", "bytes", "nested", "long", "large"],
)
def test_no_content_fails_the_caller(organization, content):
    entry = append_audit_entry(organization.pk, "thing.done", organization, by=None, value=content)
    entry.refresh_from_db()
    assert len(json.dumps(entry.details, allow_nan=False)) < LARGEST_DETAILS * 1.1
    assert str(entry.sentence).endswith("Acme")


@pytest.mark.parametrize(
    ("action", "details", "words", "rest"),
    [
        ("member.role_changed", {"old": "a", "new": "b"}, "changed the role of X from a to b", []),
        ("task.archived", {"forced": True, "note": ""}, "archived the task X", [("forced", "yes")]),
        ("task.renamed", {}, "renamed the task X", []),
        ("task.synced", {"files": ["a", "b"]}, "synced the task X", [("files", "a, b")]),
        ("session.closed", {}, "closed a session in X", []),
        ("push.failed", {"error": "Denied"}, "could not push X", [("error", "Denied")]),
        ("task.put_away", {}, "· task put away: X", []),
        ("account.token_revoked", {"name": "{subject}"}, "revoked the API token {subject}", []),
    ],
)
def test_entry_reads_as_a_sentence(action, details, words, rest):
    sentence = describe(action, "task", "X", details)
    assert (str(sentence), sentence.details) == (words, rest)


def test_signing_in_is_audited(client, db):
    user, _ = find_or_create_user("new@example.com")
    client.get(create_login_link(user))
    entry = AuditEntry.objects.latest("pk")
    assert (entry.actor, entry.action) == (user.email, "account.signed_in")


def test_checking_a_repository_again_is_audited(client, teammate, repository):
    client.force_login(teammate)
    client.post(f"/repositories/{repository.pk}/check/")
    entry = AuditEntry.objects.get()
    assert (entry.actor, str(entry.sentence)) == (teammate.email, "rechecked the repository app")
