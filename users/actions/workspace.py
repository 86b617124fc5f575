"""Writes what only one person sees: drafts, their attachments, and marks on viewed files.

A `place` argument is a draft's key, such as "session:<id>".
"""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any
from uuid import UUID, uuid4

from django.core.exceptions import ValidationError
from django.core.files.storage import default_storage
from django.core.files.uploadedfile import UploadedFile
from django.db import transaction

from foundry.core import media, topics
from foundry.core.errors import Conflict
from foundry.core.text import one_line, storable
from users.models import Draft, DraftAttachment, User

# Well above the limit for a message, so that a message refused as too long stays in the draft.
LONGEST_DRAFT = 1_000_000
LARGEST_FILE = 20 * 1024 * 1024
MOST_ATTACHMENTS = 100


def version_of(text: str) -> str:
    return sha256(storable(text).encode()).hexdigest()[:32] if text else ""


@transaction.atomic
def save_draft(place: str, text: str, *, replaces: str | None = None, by: User) -> None:
    """Save the draft's text.

    `replaces` is the version that was edited. If the draft has changed since, raise `Conflict`.
    """
    if len(text) > LONGEST_DRAFT:
        raise ValidationError(f"A draft of over {LONGEST_DRAFT:,} characters cannot be saved.")
    draft, _ = Draft.objects.select_for_update().get_or_create(user=by, place=place)
    text = storable(text)
    if replaces not in (None, version_of(draft.text)) and text != draft.text:
        raise Conflict(
            "This draft was changed in another browser, so what is here was not saved over it."
        )
    draft.text = text
    draft.save(update_fields=["text"])
    _publish(by, place)


def attach_file(place: str, upload: "UploadedFile", *, by: User) -> DraftAttachment:
    name = one_line(upload.name or "")[-200:] or "file"
    if (upload.size or 0) > LARGEST_FILE:
        raise ValidationError(f"{name} is too large: the limit is {LARGEST_FILE >> 20} MB.")
    draft = _draft_below_limit(place, by)
    media_type = media.media_type(b"".join(upload.chunks()), name)
    return _attach(
        draft,
        name=name,
        # Stored under a random name, so the uploaded name is never used as a path.
        file=default_storage.save(f"attachments/{uuid4()}", upload),
        media_type=media_type,
    )


def attach_comment(place: str, name: str, comment: dict[str, Any], *, by: User) -> DraftAttachment:
    """Attach a comment to the draft. `comment` is a dumped `ReviewComment`."""
    return _attach(_draft_below_limit(place, by), name=name[-200:], comment=comment)


def update_comment(attachment: DraftAttachment, name: str, comment: dict[str, Any]) -> None:
    """Replace an attached comment, unless it was sent or removed since it was read."""
    if DraftAttachment.objects.filter(pk=attachment.pk).update(name=name[-200:], comment=comment):
        _publish(attachment.draft.user, attachment.draft.place)


@transaction.atomic
def remove_attachment(attachment: DraftAttachment, *, by: User) -> None:
    deleted, _ = DraftAttachment.objects.filter(pk=attachment.pk).delete()
    # If the row was already gone, a sent message may own the file.
    if deleted and (stored := attachment.file.name):
        transaction.on_commit(lambda: default_storage.delete(stored))
    _publish(by, attachment.draft.place)


@transaction.atomic
def take_draft(
    place: str,
    attachment_ids: Sequence[UUID],
    *,
    sent: str = "",
    replaces: str | None = None,
    by: User,
) -> list[dict[str, Any]]:
    """Empty the draft, and remove and return the attachments with the given ids.

    If the draft's version is not `replaces`, another browser has written to it. The text that it
    added to `sent` then stays in the draft.
    """
    if draft := Draft.objects.select_for_update().filter(user=by, place=place).first():
        # Browsers send a form's line breaks as CRLF.
        stored, sent = (storable(each).replace("\r\n", "\n") for each in (draft.text, sent))
        is_seen = replaces in (None, version_of(draft.text)) or sent.startswith(stored)
        draft.text = "" if is_seen else stored.removeprefix(sent).lstrip()
        draft.save(update_fields=["text"])
    return take_attachments(place, attachment_ids, by=by)


@transaction.atomic
def take_attachments(place: str, ids: Sequence[UUID], *, by: User) -> list[dict[str, Any]]:
    chosen = DraftAttachment.objects.filter(draft__user=by, draft__place=place, pk__in=ids)
    taken = list(chosen.values("name", "file", "media_type", "comment"))
    chosen.delete()
    _publish(by, place)
    return [dict(attachment) for attachment in taken]


@transaction.atomic
def save_viewed(task_id: UUID, path_digest: str, change_digest: str, *, by: User) -> None:
    """Mark a file as viewed. An empty `change_digest` removes the mark."""
    which: dict[str, Any] = {"task_id": task_id, "path_digest": path_digest}
    if change_digest:
        by.viewed_files.update_or_create(defaults={"change_digest": change_digest}, **which)
    else:
        by.viewed_files.filter(**which).delete()
    topics.publish_to_user(by.pk, f"viewed:{task_id}")


def _draft_below_limit(place: str, user: User) -> Draft:
    draft, _ = Draft.objects.get_or_create(user=user, place=place)
    if draft.attachments.count() >= MOST_ATTACHMENTS:
        raise ValidationError(f"A message takes at most {MOST_ATTACHMENTS} files and comments.")
    return draft


def _attach(draft: Draft, **fields: Any) -> DraftAttachment:
    attachment = draft.attachments.create(**fields)
    _publish(draft.user, draft.place)
    return attachment


def _publish(user: User, place: str) -> None:
    topics.publish_to_user(user.pk, f"draft:{place}")
