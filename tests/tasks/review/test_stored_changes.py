"""Stored changes, commits and comments: released rows load, and bad values are refused."""

import json
from dataclasses import fields

import pytest
from django.db import connection, transaction
from pydantic import ValidationError

from tasks.git import FileChange
from tasks.git.diffs import LeftOut
from tasks.git.history import ListedCommit
from tasks.models import Changeset, LastMerge, Snapshot, Task
from tasks.review.actions import add_comment
from tasks.review.changes import changes_of
from tasks.review.commits import commits_of
from tasks.shapes.changes import StoredCommit, StoredFile, StoredLeftOut
from users.models import DraftAttachment
from users.shapes import ReviewComment

FILE = {
    "path": "caf\xe9\u2060.py",
    "old_path": "caf\xe9\u2060.py",
    "status": "added",
    "additions": 2**70,
    "deletions": 0,
    "binary": False,
    "old_mode": "",
    "new_mode": "100644",
    "old_blob": "",
    "new_blob": "2" * 40,
    "generated": False,
}
COMMIT = {
    "sha": "a" * 40,
    "tree": "b" * 40,
    "parent": "c" * 40,
    "subject": "",
    "body": "",
    "author": "ada@example.com",
    "author_name": "Ada",
    "at": "99999-01-01T00:00:00+00:00",
    "is_merge": False,
    "pushed": True,
}
COMMENT = {"path": "a.py", "side": "old", "start": 3, "end": 4, "quote": "", "text": "Why?"}


def write_as_released(model, **values):
    """Past the field, so that no version is added."""
    with connection.cursor() as cursor:
        for column, value in values.items():
            cursor.execute(f"UPDATE {model._meta.db_table} SET {column} = %s", [json.dumps(value)])


def test_a_released_changeset_loads_and_saves_unchanged(task):
    Changeset.objects.create(task=task)
    released = {
        "files": [FILE],
        "commits": [COMMIT],
        "left_out": [{"path": "site", "reason": "It is a repository of its own."}],
        "conflicts": ["a.py"],
    }
    write_as_released(Changeset, **released)

    assert changes_of(task, None).files == [FileChange(**FILE)]
    assert [(each.sha, each.pushed, each.moment) for each in commits_of(task)] == [
        ("a" * 40, True, None)
    ]
    Changeset.objects.get().save()
    assert Changeset.objects.values(*released).get() == released


@pytest.mark.parametrize(
    "released", [COMMENT, COMMENT | {"blob": "1" * 40, "as_diff": True, "outdated": True}]
)
def test_a_released_comment_loads_and_saves_unchanged(session, owner, released):
    add_comment(session, COMMENT, by=owner)
    write_as_released(DraftAttachment, comment=released)

    DraftAttachment.objects.get().save()
    assert ReviewComment.load(DraftAttachment.objects.get().comment).dump() == released


def test_a_comment_whose_lines_return_is_no_longer_outdated():
    moved = ReviewComment.load(COMMENT).as_outdated().moved_to(5, 6, "2" * 40)
    assert moved.dump() == COMMENT | {"start": 5, "end": 6, "blob": "2" * 40}


@pytest.mark.parametrize(
    ("model", "column", "value"),
    [
        (Changeset, "files", [FILE | {"additions": "many"}]),
        (Changeset, "left_out", ["site"]),
        (Changeset, "conflicts", "a.py"),
        (Changeset, "commits", [COMMIT | {"pushed": None}]),
        (LastMerge, "files", [{"path": "a.py"}]),
        (LastMerge, "covers", [None]),
        (Task, "known_commits", [None]),
        (Task, "sent_commits", "a" * 40),
        (Snapshot, "known_commits", [1]),
        (Snapshot, "sent_commits", {}),
        (DraftAttachment, "comment", COMMENT | {"side": "left"}),
    ],
)
def test_a_value_of_another_shape_is_refused(db, model, column, value):
    with pytest.raises(ValidationError), transaction.atomic():
        model.objects.update(**{column: value})


@pytest.mark.parametrize(
    ("shape", "source"),
    [(StoredFile, FileChange), (StoredLeftOut, LeftOut), (StoredCommit, ListedCommit)],
)
def test_a_shape_has_the_fields_that_git_reports(shape, source):
    stored = {name: field.annotation for name, field in shape.model_fields.items()}
    assert stored == {field.name: field.type for field in fields(source)}
