import re

import pytest
from django.conf import settings
from django.core.files.storage import default_storage
from django.core.files.uploadedfile import SimpleUploadedFile
from django.test import Client
from django.urls import reverse

from tasks.core.selectors import draft_key, draft_of
from users.actions import workspace
from users.models import Draft, DraftAttachment


@pytest.fixture
def place(client, owner, session):
    client.force_login(owner)
    client.post(reverse("draft", args=[draft_key(session)]), {"text": "Half a thought"})
    return draft_key(session)


def upload(client, place, name, content=b"content"):
    sent = {"file": SimpleUploadedFile(name, content)}
    return client.post(reverse("attach", args=[place]), sent, headers={"HX-Request": "true"})


def test_sending_empties_the_draft_and_takes_only_what_was_on_show(client, owner, session, place):
    upload(client, place, "seen.txt")
    (seen,) = draft_of(owner, place).attachments
    upload(client, place, "later.txt")

    client.post(reverse("send_message", args=[session.pk]), {"text": "Go", "attachment": seen.pk})

    draft = draft_of(owner, place)
    assert (draft.text, [each.name for each in draft.attachments]) == ("", ["later.txt"])
    assert [each["name"] for each in session.turns.get(text="Go").attachments] == ["seen.txt"]


def test_a_refused_message_leaves_the_draft_whole(client, owner, session, place):
    upload(client, place, "notes.txt")
    before = draft_of(owner, place)
    sent = {"text": "x" * 100_001, "attachment": before.attachments[0].pk}

    assert client.post(reverse("send_message", args=[session.pk]), sent).status_code == 400
    assert draft_of(owner, place) == before


@pytest.mark.parametrize("headers", [{}, {"HX-Request": "true"}], ids=["page", "toast"])
def test_a_form_that_is_too_large_to_read_is_told_the_limit(owner, place, headers):
    browser = Client(enforce_csrf_checks=True, headers=headers)
    browser.force_login(owner)
    browser.cookies[settings.CSRF_COOKIE_NAME] = "x" * 32
    refused = browser.post(reverse("draft", args=[place]), {"text": "x" * 3_000_000})
    assert refused.status_code == 413
    assert "a form takes 2.5 MB at most" in refused.text
    assert draft_of(owner, place).text == "Half a thought"


def test_a_new_task_sent_again_after_a_lost_answer_is_started_once(
    client, owner, teammate, repository, set_isolation
):
    set_isolation(True)

    def start(person, key):
        client.force_login(person)
        sent = {"repository": repository.pk, "text": "Fix it", "key": key}
        url = reverse("create_task", args=[repository.organization.slug])
        return client.post(url, sent)["X-Visit"]

    assert start(owner, "one") == start(owner, "one")
    start(teammate, "one")
    start(owner, "two")
    assert repository.tasks.count() == 3


def test_a_teammate_can_neither_read_nor_send_my_attachment(
    client, owner, teammate, session, place
):
    upload(client, place, "mine.txt")
    (mine,) = draft_of(owner, place).attachments
    client.force_login(teammate)

    assert client.get(reverse("draft_attachment", args=[mine.pk])).status_code == 404
    client.post(reverse("send_message", args=[session.pk]), {"text": "Go", "attachment": mine.pk})
    assert session.turns.get(text="Go").attachments == []


def test_an_oversized_file_is_refused_by_name(client, owner, place):
    response = upload(client, place, "dump.bin", bytes(workspace.LARGEST_FILE + 1))
    assert (response.status_code, response.text) == (
        400,
        "dump.bin is too large: the limit is 20 MB.",
    )
    assert draft_of(owner, place).attachments == []


def test_files_and_comments_share_a_limit_of_100(client, owner, place):
    draft = Draft.objects.get(user=owner, place=place)
    DraftAttachment.objects.bulk_create(
        DraftAttachment(draft=draft, name="a.py:1", comment={"text": "Why?"}) for _ in range(99)
    )
    assert upload(client, place, "last.txt").status_code < 300
    refused = upload(client, place, "extra.txt")
    assert refused.status_code == 400
    assert refused.text == "A message takes at most 100 files and comments."
    assert draft.attachments.count() == 100


@pytest.mark.parametrize("name", ["page.html", "picture.svg"])
def test_an_upload_is_never_served_as_a_page(name, client, owner, place):
    upload(client, place, name, b"<script>alert(1)</script>")
    (attachment,) = draft_of(owner, place).attachments
    response = client.get(reverse("draft_attachment", args=[attachment.pk]))
    assert response["Content-Type"] == "application/octet-stream"
    assert response["Content-Disposition"].startswith("attachment")


def test_a_removed_file_is_deleted(client, owner, place, django_capture_on_commit_callbacks):
    upload(client, place, "notes.txt")
    (attachment,) = draft_of(owner, place).attachments
    with django_capture_on_commit_callbacks(execute=True):
        client.post(reverse("detach", args=[attachment.pk]))
    assert not default_storage.exists(attachment.file.name)


def version_shown(client, place):
    page = client.get(reverse("draft", args=[place])).text
    return "".join(re.findall(r'data-version="(\w*)"', page))


def test_a_save_that_has_not_seen_the_latest_is_refused(client, owner, place):
    address, seen = reverse("draft", args=[place]), version_shown(client, place)
    first = client.post(address, {"text": "Half a thought, and the rest", "version": seen})
    late = client.post(address, {"text": "Half a thought!", "version": seen})

    assert (late.status_code, draft_of(owner, place).text) == (412, "Half a thought, and the rest")
    assert first["X-Version"] == version_shown(client, place)


@pytest.mark.parametrize(
    ("stored", "sent", "left"),
    [
        ("Half a thought", "Something else", ""),
        ("Half a thought\nand\nthe rest", "Half a thought\r\nand", "the rest"),
        ("Another thought", "Half a thought", "Another thought"),
        ("Half a thought, sa", "Half a thought, saved late", ""),
    ],
)
@pytest.mark.parametrize("page", ["session", "new task"])
def test_sending_leaves_what_another_browser_added(
    page, stored, sent, left, client, owner, session, place, repository
):
    address = reverse("send_message", args=[session.pk])
    if page == "new task":
        address = reverse("create_task", args=[repository.organization.slug])
        place = draft_key(repository.organization)
        workspace.save_draft(place, "Half a thought", by=owner)
    seen = version_shown(client, place)
    workspace.save_draft(place, stored, by=owner)

    response = client.post(address, {"text": sent, "version": seen, "repository": repository.pk})
    assert (response.status_code, draft_of(owner, place).text) == (204, left)
