"""Reads the task's stored commits, and the changed files of each."""

from dataclasses import dataclass, fields
from datetime import datetime

from django.core.cache import cache
from django.utils.dateparse import parse_datetime

from tasks import git
from tasks.git.history import MOST_LISTED
from tasks.models import Changeset, Task
from tasks.review.sandbox import Unreadable, reading
from tasks.shapes.changes import StoredCommit

MOST_COMMITS = MOST_LISTED
SHORTEST_ID = 7
IS_MERGE = "This is a merge commit. What it brought in is other work, so it has no diff here."


@dataclass(frozen=True)
class Commit:
    sha: str
    parent: str
    subject: str
    body: str
    author: str
    author_name: str
    at: str
    is_merge: bool
    pushed: bool

    @property
    def moment(self) -> datetime | None:
        """The commit's time, or None. Git accepts dates that Python cannot parse."""
        try:
            return parse_datetime(self.at)
        except ValueError:
            return None


def commits_of(task: Task) -> list[Commit]:
    """Return the task's own commits, oldest first."""
    stored = Changeset.objects.filter(task=task).values_list("commits", flat=True).first() or []
    names = {field.name for field in fields(Commit)}
    return [Commit(**each.model_dump(include=names)) for each in StoredCommit.load_all(stored)]


def commit_named(commits: list[Commit], name: str) -> Commit | None:
    found = [commit for commit in commits if commit.sha.startswith(name.lower())]
    return found[0] if len(found) == 1 and len(name) >= SHORTEST_ID else None


def changes_in(task: Task, commit: Commit) -> git.Changes:
    if commit.is_merge:
        raise Unreadable(IS_MERGE, "gone")
    found: git.Changes | None = cache.get(key := f"review:commit:{task.pk}:{commit.sha}")
    if found is None or task.archived_at:
        with reading(task) as shell:
            found = git.changes_between(shell, commit.parent, commit.sha)
        cache.set(key, found, timeout=60 * 60)
    return found
