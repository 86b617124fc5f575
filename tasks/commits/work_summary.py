"""What was asked, said and committed in the part of a task that a message is about."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import takewhile

from django.db.models import Max, Q

from foundry.core.errors import USER_ERRORS
from foundry.core.secrets import unseal
from sandboxes.masking import Mask
from tasks.commits.prose import harmless
from tasks.git.committing import TEMPORARY
from tasks.git.conventions import Touched
from tasks.models import Changeset, Entry, LastMerge, Operation, Outcome, Task, Turn

Kind = Operation.Kind
Clean = Callable[[str], str]

LONGEST_TEXT = 10_000
MOST_TURNS = 200
# The first turn says what the work is. Of the others, the latest are told.
TOLD_TURNS = 6


@dataclass(frozen=True)
class Account:
    request: str
    answer: str  # the agent's closing words
    changed_files: bool
    began: datetime


@dataclass(frozen=True)
class OwnCommit:
    subject: str
    body: str
    at: datetime


@dataclass(frozen=True)
class Work:
    accounts: list[Account]  # oldest first, as are the commits
    commits: list[OwnCommit]
    files: list[Touched]  # all that Changes shows
    was_pushed: bool


def cleaner_for(task: Task) -> Clean:
    """The transcript is masked already, but a request, a commit and a file's name are not."""
    secrets = []
    for sealed in task.repository.variables.filter(secret=True).values_list("sealed_value"):
        with suppress(*USER_ERRORS):
            secrets.append(unseal(sealed[0]))
    mask = Mask(secrets)
    return lambda text: mask(harmless(mask(text)))[:LONGEST_TEXT]


def work_of(task: Task, clean: Clean, *, whole: bool) -> Work:
    """Since the last merge if `whole`, and else since the last push."""
    changeset = Changeset.objects.filter(task=task).first() or Changeset()
    merged, pushed = _last_merge(task), _last_push(task)
    since = max(filter(None, [merged, None if whole else pushed]), default=None)
    turns = _turns(task, since, changeset)
    changing = [turn for turn in turns if _changed_files(turn)]
    # A turn that changed nothing counts only as the place where a message may have been offered.
    asking = [turn for turn in turns if "commit" in turn.text.lower()][-2:]
    told = {*changing[:1], *changing[1 - TOLD_TURNS :], *asking, *turns[-1:]}
    accounts = [
        Account(
            clean(t.text), clean(_closing_words(t)), t in changing, t.started_at or t.created_at
        )
        for t in turns
        if t in told
    ]
    commits = [
        OwnCommit(clean(commit["subject"]), clean(commit["body"]).strip(), _time(commit["at"]))
        for commit in changeset.commits
        if not commit["is_merge"] and commit["subject"] not in ("", TEMPORARY)
    ]
    # After a squash the branch still has the commits that it delivered.
    commits = [commit for commit in commits if not merged or commit.at > merged]
    files = [
        Touched(clean(file["path"]), file["status"], clean(file["old_path"]))
        for file in changeset.files
    ]
    return Work(accounts, commits, files, was_pushed=pushed is not None and pushed != merged)


def _last_merge(task: Task) -> datetime | None:
    seen = LastMerge.objects.filter(task=task).values_list("seen_at", flat=True).first()
    return seen or _latest(task, Q(kind=Kind.MERGE, status=Operation.Status.DONE))


def _last_push(task: Task) -> datetime | None:
    """A merge or a pull request that was refused may have pushed all the same."""
    done = Q(kind__in=[Kind.PUSH, Kind.MERGE, Kind.OPEN_PULL], status=Operation.Status.DONE)
    return _latest(task, done | Q(result__has_key="pushed_tree"))


def _latest(task: Task, which: Q) -> datetime | None:
    at: datetime | None = task.operations.filter(which).aggregate(at=Max("ended_at"))["at"]
    return at


def _turns(task: Task, since: datetime | None, changeset: Changeset) -> Sequence[Turn]:
    """Without those whose work was rewound or undone: the files came back to how they began."""
    ended = Turn.objects.filter(session__task=task, ended_at__isnull=False).exclude(tree_after="")
    if since:
        ended = ended.filter(ended_at__gt=since)
    turns: list[Turn] = []

    def come_to(tree: str) -> None:
        starts = (n for n, t in enumerate(turns) if _changed_files(t) and t.tree_before == tree)
        del turns[next(starts, len(turns)) :]

    latest = list(ended.order_by("-ended_at")[:MOST_TURNS])
    for turn in reversed(latest):
        come_to(turn.tree_before)
        turns.append(turn)
        come_to(turn.tree_after)
    if latest and changeset.new and changeset.seen_at > (latest[0].ended_at or changeset.seen_at):
        come_to(changeset.new)
    return turns


def _changed_files(turn: Turn) -> bool:
    return turn.tree_after != turn.tree_before


def _closing_words(turn: Turn) -> str:
    if turn.outcome != Outcome.DONE:
        return ""  # It was cut short, so its last words are no account.
    entries = Entry.objects.filter(turn=turn).exclude(kind=Entry.Kind.END).order_by("-seq")
    closing = list(takewhile(lambda entry: entry.kind == Entry.Kind.TEXT, entries[:20]))
    return "".join(entry.data["text"] for entry in reversed(closing)).strip()


def _time(value: object) -> datetime:
    """A commit's date is whatever its maker claims."""
    with suppress(ValueError, OverflowError, OSError):
        if isinstance(value, int):
            return datetime.fromtimestamp(value, UTC)
        return datetime.fromisoformat(str(value)).astimezone(UTC)
    return datetime.min.replace(tzinfo=UTC)
