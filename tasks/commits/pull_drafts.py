"""A pull request's title and body before it is opened: as suggested, or as a person typed them."""

from dataclasses import dataclass

from django.core.exceptions import ValidationError

from foundry.core.errors import explain
from foundry.core.text import one_line, shorten
from githubdata import pull_writes
from githubdata.client import GithubError
from githubdata.selectors import reachable
from tasks.commits import prose, pull_templates, wording
from tasks.commits.messages import propose_message
from tasks.commits.work_summary import cleaner_for, work_of
from tasks.core.selectors import draft_of
from tasks.models import Task
from tasks.workspace.sandbox import live_shell
from users.actions.workspace import save_draft
from users.models import User

LONGEST_TITLE = 256
LONGEST_BODY = 65_536
LONGEST_DESCRIPTION = 10_000
LISTED_FILES = 20


@dataclass(frozen=True)
class Proposal:
    title: str
    body: str
    warning: str = ""
    stored: str = ""  # the person's draft, as it is saved


def save_pull_draft(
    task: Task, title: str, body: str, *, replaces: str | None = None, by: User
) -> str:
    """Saves a person's draft, and returns it as stored."""
    save_draft(_draft_key(task), typed := f"{one_line(title)}\n{body}", replaces=replaces, by=by)
    return typed


def clear_pull_draft(task: Task, *, by: User) -> None:
    save_draft(_draft_key(task), "", by=by)


def proposal_for(task: Task, user: User) -> Proposal:
    """The person's draft, or else a suggestion, with a warning if the template cannot be read."""
    if typed := draft_of(user, _draft_key(task)).text:
        title, _, body = typed.partition("\n")
        return Proposal(title, body, stored=typed)
    title = suggested_title(task)
    try:
        return Proposal(title, suggested_body(task))
    except (GithubError, ValidationError) as error:
        warning = f"The repository’s template could not be read. {explain(error)}"
        return Proposal(title, _describe_work(task, ""), warning)


def suggested_title(task: Task) -> str:
    """Suggests a title without calling GitHub.

    It may run a command in the sandbox, so call it outside any transaction.
    """
    subject = propose_message(task, live_shell(task), whole=True).partition("\n")[0]
    return shorten(one_line(subject), LONGEST_TITLE)


def suggested_body(task: Task) -> str:
    return _describe_work(task, pull_writes.template_of(reachable(task.repository)))


def _describe_work(task: Task, template: str) -> str:
    work = work_of(task, cleaner_for(task), whole=True)
    lines = [f"- {_as_code(file.path)} ({file.status})" for file in work.files[:LISTED_FILES]]
    if len(work.files) > LISTED_FILES:
        lines.append(f"- and {len(work.files) - LISTED_FILES:,} more")
    turns = [each for each in work.accounts if each.changed_files]
    parts = [
        prose.for_reviewers(each.answer) for each in turns if wording.description_in(each.answer)
    ]
    parts = parts or [prose.format_blocks(wording.reason_in(each.request)) for each in turns[:1]]
    description = shorten("\n\n".join(dict.fromkeys(filter(None, parts))), LONGEST_DESCRIPTION)
    return shorten(pull_templates.fill(template, description, "\n".join(lines)), LONGEST_BODY)


def _as_code(path: str) -> str:
    path = one_line(path)
    if "`" not in path:
        return f"`{path}`"
    fence = "`" * (path.count("`") + 1)
    return f"{fence} {path} {fence}"


def _draft_key(task: Task) -> str:
    return f"pull:{task.pk}"
