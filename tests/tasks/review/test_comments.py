import pytest
from django.urls import reverse
from django.utils import timezone

from tasks.models import Task
from tasks.review.forms import LONGEST_COMMENT, LONGEST_QUOTE
from users.models import DraftAttachment

COMMENT = {"path": "src/a.py", "side": "new", "start": 3, "end": 4, "quote": "  x", "text": "Why?"}


@pytest.fixture
def comment(client, session, teammate):
    def comment(by=teammate, **fields):
        client.force_login(by)
        url = reverse("review_comments", args=[session.pk])
        return client.post(url, COMMENT | fields, headers={"HX-Request": "true"})

    return comment


def test_a_comment_joins_its_authors_draft_and_nobody_elses(comment, get, client, owner, session):
    assert "&lt;b&gt;Why?" in comment(text="<b>Why?").text
    attachment = DraftAttachment.objects.get(draft__place=f"session:{session.pk}")
    assert (attachment.name, attachment.comment) == ("a.py:3-4", COMMENT | {"text": "<b>Why?"})
    client.force_login(owner)
    assert "Why?" not in get("comments").text


def test_a_comment_is_stored_in_its_clean_form(comment):
    comment(start=4, end=3, text=" One\r\ntwo \n", quote="x" * 9000)
    stored = DraftAttachment.objects.get().comment
    assert (stored["start"], stored["end"], stored["text"]) == (3, 4, "One\ntwo")
    assert len(stored["quote"]) == LONGEST_QUOTE


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"text": " \n"}, "Write a comment first."),
        ({"text": "x" * (LONGEST_COMMENT + 1)}, "at most 10,000 characters"),
        ({"side": "left"}, "side:"),
        ({"start": 0}, "start:"),
        ({"path": ""}, "path:"),
    ],
)
def test_a_bad_comment_is_refused_with_its_cause(comment, fields, reason):
    response = comment(**fields)
    assert response.status_code == 400
    assert reason in response.text
    assert not DraftAttachment.objects.exists()


def test_only_someone_who_could_send_a_comment_may_write_it(comment, outsider, set_isolation):
    assert comment(by=outsider).status_code == 404
    set_isolation(False)
    assert comment().status_code == 403
    set_isolation(True)
    Task.objects.update(archived_at=timezone.now())
    assert comment().status_code == 409
    assert not DraftAttachment.objects.exists()
