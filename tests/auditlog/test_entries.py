import json

import pytest

from auditlog.actions import LARGEST_DETAILS, append_audit_entry
from auditlog.wording import describe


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
