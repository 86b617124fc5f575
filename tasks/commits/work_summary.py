"""Collects the turns, commits and files that a commit message is to describe."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import takewhile

from django.db.models import Max, Q

from foundry.core.errors import USER_ERRORS
from foundry.core.secrets import unseal
from sandboxes.masking import Mask
from tasks.commits.prose import sanitize
from tasks.git.committing import TEMPORARY_MESSAGE
from tasks.git.conventions import ChangedPath
from tasks.models import Changeset, Entry, LastMerge, Operation, Outcome, Task, Turn
from tasks.shapes.events import TextEntry
from tasks.workspace.changes import files_of

Kind = Operation.Kind
Clean = Callable[[str], str]

LONGEST_TEXT = 10_000
MOST_TURNS = 200
# The first turn that changed files is always used, because it says what the work is. The rest of
# this number are the latest such turns.
MOST_DESCRIBED_TURNS = 6


@dataclass(frozen=True)
class TurnSummary:
    """What one turn was asked, and what the agent answered."""

    request: str
    answer: str  # the agent's final message
    changed_files: bool
    began: datetime


@dataclass(frozen=True)
class OwnCommit:
    subject: str
    body: str
    at: datetime


@dataclass(frozen=True)
class Work:
    accounts: list[TurnSummary]  # oldest first, as are the commits
    commits: list[OwnCommit]
    files: list[ChangedPath]  # all that Changes shows
    was_pushed: bool


def cleaner_for(task: Task) -> Clean:
    """A function that masks the repository's secrets in a text, sanitizes it and shortens it.

    The transcript is already masked, but requests, commits and file names are not.
    """
    secrets = []
    for sealed in task.repository.variables.filter(secret=True).values_list("sealed_value"):
        with suppress(*USER_ERRORS):
            secrets.append(unseal(sealed[0]))
    mask = Mask(secrets)
    return lambda text: mask(sanitize(mask(text)))[:LONGEST_TEXT]


def work_of(task: Task, clean: Clean, *, whole: bool) -> Work:
    """The work since the last merge if `whole`, or else since the last push or merge."""
    changeset = Changeset.objects.filter(task=task).first() or Changeset()
    merged, pushed = _last_merge(task), _last_push(task)
    since = max(filter(None, [merged, None if whole else pushed]), default=None)
    turns = _turns(task, since, changeset)
    changing = [turn for turn in turns if _changed_files(turn)]
    # A turn that changed nothing matters only because its answer may propose a message.
    asking = [turn for turn in turns if "commit" in turn.text.lower()][-2:]
    described = {*changing[:1], *changing[1 - MOST_DESCRIBED_TURNS :], *asking, *turns[-1:]}
    accounts = [
        TurnSummary(
            clean(t.text), clean(_final_message(t)), t in changing, t.started_at or t.created_at
        )
        for t in turns
        if t in described
    ]
    commits = [
        OwnCommit(clean(commit.subject), clean(commit.body).strip(), _time(commit.at))
        for commit in changeset.typed_commits
        if not commit.is_merge and commit.subject not in ("", TEMPORARY_MESSAGE)
    ]
    # After a squash the branch still has the commits that it delivered.
    commits = [commit for commit in commits if not merged or commit.at > merged]
    files = [
        ChangedPath(clean(file.path), file.status, clean(file.old_path))
        for file in files_of(changeset)
    ]
    return Work(accounts, commits, files, was_pushed=pushed is not None and pushed != merged)


def _last_merge(task: Task) -> datetime | None:
    seen = LastMerge.objects.filter(task=task).values_list("seen_at", flat=True).first()
    return seen or _latest(task, Q(kind=Kind.MERGE, status=Operation.Status.DONE))


def _last_push(task: Task) -> datetime | None:
    """When the task last pushed. A merge or a pull request that failed may still have pushed."""
    done = Q(kind__in=[Kind.PUSH, Kind.MERGE, Kind.OPEN_PULL], status=Operation.Status.DONE)
    return _latest(task, done | Q(result__has_key="pushed_tree"))


def _latest(task: Task, which: Q) -> datetime | None:
    at: datetime | None = task.operations.filter(which).aggregate(at=Max("ended_at"))["at"]
    return at


def _turns(task: Task, since: datetime | None, changeset: Changeset) -> Sequence[Turn]:
    """The ended turns, without those whose changes were rewound or undone."""
    ended = Turn.objects.filter(session__task=task, ended_at__isnull=False).exclude(tree_after="")
    if since:
        ended = ended.filter(ended_at__gt=since)
    turns: list[Turn] = []

    def drop_undone(tree: str) -> None:
        starts = (n for n, t in enumerate(turns) if _changed_files(t) and t.tree_before == tree)
        del turns[next(starts, len(turns)) :]

    latest = list(ended.order_by("-ended_at")[:MOST_TURNS])
    for turn in reversed(latest):
        drop_undone(turn.tree_before)
        turns.append(turn)
        drop_undone(turn.tree_after)
    if latest and changeset.new and changeset.seen_at > (latest[0].ended_at or changeset.seen_at):
        drop_undone(changeset.new)
    return turns


def _changed_files(turn: Turn) -> bool:
    return turn.tree_after != turn.tree_before


def _final_message(turn: Turn) -> str:
    if turn.outcome != Outcome.DONE:
        return ""  # The turn was cut short, so its last message does not describe the work.
    entries = Entry.objects.filter(turn=turn).exclude(kind=Entry.Kind.END).order_by("-seq")
    closing = list(takewhile(lambda entry: entry.kind == Entry.Kind.TEXT, entries[:20]))
    return "".join(TextEntry.load(entry.data).text for entry in reversed(closing)).strip()


def _time(value: str) -> datetime:
    """Parses a commit's date. The date is untrusted, so an invalid one gives the earliest time."""
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(value).astimezone(UTC)
    return datetime.min.replace(tzinfo=UTC)
