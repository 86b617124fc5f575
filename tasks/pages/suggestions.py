"""Completes `/command` and `@file` in the composer."""

import heapq
from dataclasses import dataclass

from tasks.models import Changeset, Session, Task
from tasks.review.browsing import read_tree
from tasks.review.sandbox import Unreadable
from tasks.shapes.sessions import SlashCommand
from tasks.workspace.changes import files_of

MOST_SUGGESTIONS = 12


@dataclass(frozen=True)
class Suggestion:
    """A completion. With an empty `text`, it is a note that explains why there are no more."""

    text: str
    description: str = ""


def suggest(session: Session, typed: str) -> list[Suggestion]:
    sign, wanted = typed[:1], typed[1:200].lower()
    if sign == "/":
        commands = SlashCommand.load_all(session.commands)
        described = {command.name: command.description for command in commands}
        if not described:
            return [Suggestion("", "The agent has named no commands yet.")]
        return [Suggestion(f"/{name}", described[name]) for name in _best(list(described), wanted)]
    paths, note = _paths(session.task)
    best = _best(paths, wanted.removeprefix('"').removeprefix("./"))
    found = [Suggestion(f'@"{path}"' if " " in path else f"@{path}") for path in best]
    if note or not found:
        found.append(Suggestion("", note or "No file has that in its name."))
    return found


def _best(names: list[str], wanted: str) -> list[str]:
    def rank(name: str) -> tuple[bool, int, str]:
        return not name.lower().rpartition("/")[2].startswith(wanted), len(name), name

    return heapq.nsmallest(
        MOST_SUGGESTIONS, (name for name in names if wanted in name.lower()), key=rank
    )


def _paths(task: Task) -> tuple[list[str], str]:
    """Return the task's paths, and a note if the list is incomplete.

    This wakes the sandbox, which the message would do anyway.
    """
    changesets = Changeset.objects.filter(task=task)
    if not (tree := changesets.values_list("new", flat=True).first()):
        return [], "Files are suggested once the repository is cloned."
    try:
        return list(read_tree(task, tree)), ""
    except Unreadable as problem:
        stored = changesets.only("files").first()
        changed = files_of(stored) if stored else []
        follow = " Its files will show here." if problem.state == "starting" else ""
        return [file.path for file in changed if file.new_blob], f"{problem}{follow}"
