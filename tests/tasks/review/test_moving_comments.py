"""A comment goes to the agent with the numbers that its lines have when it is sent."""

import pytest
from django.urls import reverse

from tasks.turns.prompts import prompt_of
from tasks.workspace.kept_patches import keep_patches
from users.models import DraftAttachment

TEN_ABOVE = "{ seq 1001 1010; cat a.py; } >b; mv b a.py"


@pytest.fixture
def comment(tree, session):
    # Line 50 reads like many others, so its text alone cannot find it.
    tree.base("seq 100 | sed 's/.*0$/}/' >a.py; seq 100 >same.py")
    tree.edit("echo more >>a.py")

    def comment(**fields):
        sent = {"path": "a.py", "side": "new", "start": 50, "end": 50, "quote": "}", "text": "Why?"}
        url = reverse("review_comments", args=[session.pk])
        assert tree.client.post(url, sent | fields).status_code == 200
        return DraftAttachment.objects.latest("created_at")

    return comment


@pytest.fixture
def send(client, session):
    def send(attachment):
        url = reverse("send_message", args=[session.pk])
        client.post(url, {"text": "Look", "attachment": attachment.pk})
        return prompt_of(session.turns.latest("created_at"), "/home").text

    return send


def test_a_comment_is_shown_and_sent_where_its_line_is_now(tree, comment, send):
    attachment = comment()
    tree.edit(TEN_ABOVE)
    assert 'data-start="60"' in tree.get("comments").text
    assert DraftAttachment.objects.get().name == "a.py:60"
    tree.edit(f"{TEN_ABOVE}; sed -i 30d a.py")
    assert "a.py, line 69:\n> }" in send(attachment)


def test_a_comment_from_the_api_on_an_unchanged_file_follows_too(tree, comment, api, session):
    body = {"path": "same.py", "start": 50, "end": 52, "text": "Why?"}
    made = api("POST", f"/sessions/{session.pk}/comments", body).json()
    tree.edit("sed -i '1d; 51a new' same.py")
    api("POST", f"/sessions/{session.pk}/messages", {"text": "", "attachments": [made["id"]]})
    assert "same.py, lines 49-52:" in prompt_of(session.turns.latest("created_at"), "/").text


def test_a_comment_on_an_earlier_version_is_counted_from_that(tree, comment, send):
    (seen,) = tree.edit(":").files
    tree.edit(TEN_ABOVE)
    assert "a.py, line 60:" in send(comment(blob=seen["new_blob"]))


def test_a_comment_whose_line_was_rewritten_says_so(tree, comment, send):
    attachment = comment()
    tree.edit(f"sed -i '50s/.*/other/' a.py; {TEN_ABOVE}")
    assert "Outdated" in tree.get("comments").text
    assert "a.py, line 50 (of an earlier version" in send(attachment)


def test_old_numbers_stay_while_the_agent_edits(tree, comment, send):
    attachment = comment(side="old")
    tree.edit(TEN_ABOVE)
    assert "a.py, line 50 (before the change):" in send(attachment)


def test_comments_catch_up_before_the_sandbox_sleeps(tree, comment):
    comment()
    tree.edit(TEN_ABOVE)
    keep_patches(tree.task, tree.shell)
    assert DraftAttachment.objects.get().comment["start"] == 60
