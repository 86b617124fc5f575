"""The message that Push and Merge show: what a person typed, or else a proposal."""

from dataclasses import dataclass

from django.core.exceptions import ValidationError

from foundry.core.text import storable
from tasks.commits.messages import propose_message
from tasks.core.selectors import draft_of, rules_of
from tasks.git.committing import TEMPORARY_MESSAGE
from tasks.models import Changeset, Task
from tasks.workspace.sandbox import live_shell
from users.actions.workspace import save_draft
from users.models import User

LONGEST_MESSAGE = 20_000


@dataclass(frozen=True)
class CommitDraft:
    message: str
    hooks: bool  # whether the repository wants its commit hooks run
    uncommitted: bool  # whether a push would make a commit with this message
    is_typed: bool
    stored: str = ""  # the person's draft, as it is saved


def commit_draft(task: Task, user: User, *, whole: bool) -> CommitDraft:
    typed = draft_of(user, _draft_key(task, whole)).text
    message = typed if typed.strip() else propose_message(task, live_shell(task), whole=whole)
    hooks = rules_of(task.repository).hooks
    return CommitDraft(message, hooks, _has_uncommitted(task), message == typed, typed)


def save_commit_draft(
    task: Task, message: str, *, whole: bool, replaces: str | None = None, by: User
) -> None:
    save_draft(_draft_key(task, whole), message, replaces=replaces, by=by)


def clear_commit_draft(task: Task, *, whole: bool, by: User) -> None:
    save_draft(_draft_key(task, whole), "", by=by)


def commit_options(message: str | None, hooks: bool | None) -> dict[str, object]:
    """The operation arguments for a message and the hooks. A blank message means the proposal."""
    lines = storable(message or "").lstrip("\ufeff").replace("\r\n", "\n").split("\n")
    text = "\n".join(line.rstrip() for line in lines).strip()
    if len(text) > LONGEST_MESSAGE:
        raise ValidationError(
            f"The commit message has {len(text):,} characters; the limit is {LONGEST_MESSAGE:,}."
        )
    return {name: value for name, value in (("message", text), ("hooks", hooks)) if value}


def _has_uncommitted(task: Task) -> bool:
    if (changeset := Changeset.objects.filter(task=task).first()) is None:
        return True
    if not (commits := changeset.typed_commits):
        return bool(changeset.files)
    unnamed = any(each.subject == TEMPORARY_MESSAGE and not each.pushed for each in commits)
    return unnamed or commits[-1].tree != changeset.new


def _draft_key(task: Task, whole: bool) -> str:
    return f"{'merge' if whole else 'push'}:{task.pk}"
