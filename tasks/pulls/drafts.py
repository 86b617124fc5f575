"""A pull request's title and body before it is opened: as suggested, or as a person typed them."""

from dataclasses import dataclass
from itertools import takewhile

from django.core.exceptions import ValidationError
from django.db.models import F

from foundry.core.errors import explain
from foundry.core.text import one_line, shorten
from githubdata import proposals
from githubdata.client import GithubError
from githubdata.selectors import reachable
from tasks.models import Changeset, Entry, Outcome, Task, Turn
from tasks.selectors import draft_of
from users.actions.workspace import save_draft
from users.models import User

LONGEST_TITLE = 256
LONGEST_BODY = 65_536
LONGEST_ACCOUNT = 10_000
LISTED_FILES = 20


@dataclass(frozen=True)
class Proposal:
    title: str
    body: str
    warning: str = ""


def keep_typed(task: Task, title: str, body: str, *, by: User) -> None:
    save_draft(_place(task), f"{one_line(title)}\n{body}", by=by)


def forget_typed(task: Task, *, by: User) -> None:
    save_draft(_place(task), "", by=by)


def proposal_for(task: Task, user: User) -> Proposal:
    """It works while GitHub is down, and then says that the template is missing."""
    if typed := draft_of(user, _place(task)).text:
        title, _, body = typed.partition("\n")
        return Proposal(title, body)
    try:
        return Proposal(task.title, suggested_body(task))
    except (GithubError, ValidationError) as error:
        warning = f"The repository’s template could not be read. {explain(error)}"
        return Proposal(task.title, _describe_work(task), warning)


def suggested_body(task: Task) -> str:
    parts = [_describe_work(task), proposals.template_of(reachable(task.repository)).strip()]
    return shorten("\n\n".join(filter(None, parts)), LONGEST_BODY)


def _describe_work(task: Task) -> str:
    files = Changeset.objects.filter(task=task).values_list("files", flat=True).first() or []
    lines = [f"- `{one_line(file['path'])}` ({file['status']})" for file in files[:LISTED_FILES]]
    if len(files) > LISTED_FILES:
        lines.append(f"- and {len(files) - LISTED_FILES:,} more")
    return "\n\n".join(filter(None, [_last_account(task), "\n".join(lines)]))


def _last_account(task: Task) -> str:
    """The agent's closing words in the latest turn that changed something."""
    turns = Turn.objects.filter(session__task=task, outcome=Outcome.DONE, ended_at__isnull=False)
    turn = turns.exclude(tree_after=F("tree_before")).order_by("ended_at").last()
    if turn is None:
        return ""
    entries = turn.session.entries.filter(turn=turn).exclude(kind=Entry.Kind.END)
    closing = list(takewhile(lambda e: e.kind == Entry.Kind.TEXT, entries.order_by("-seq")[:20]))
    text = "".join(entry.data["text"] for entry in reversed(closing))
    return shorten(text.strip(), LONGEST_ACCOUNT)


def _place(task: Task) -> str:
    return f"pull:{task.pk}"
