"""Completes `/command` and `@file` in the composer."""

import heapq
from contextlib import suppress
from dataclasses import dataclass

from django.core.cache import cache

from tasks import git
from tasks.models import Changeset, Session, Task
from tasks.workspace import FAULTS, live_shell

SHOWN = 12


@dataclass(frozen=True)
class Suggestion:
    text: str
    description: str = ""


def suggest(session: Session, typed: str) -> list[Suggestion]:
    sign, wanted = typed[:1], typed[1:200].lower()
    if sign == "/":
        described = {command["name"]: command["description"] for command in session.commands}
        return [Suggestion(f"/{name}", described[name]) for name in _best(list(described), wanted)]
    paths = _best(_paths(session.task), wanted)
    return [Suggestion(f'@"{path}"' if " " in path else f"@{path}") for path in paths]


def _best(names: list[str], wanted: str) -> list[str]:
    def rank(name: str) -> tuple[bool, int, str]:
        return not name.lower().rpartition("/")[2].startswith(wanted), len(name), name

    return heapq.nsmallest(SHOWN, (name for name in names if wanted in name.lower()), key=rank)


def _paths(task: Task) -> list[str]:
    tree = Changeset.objects.filter(task=task).values_list("new", flat=True).first()
    paths: list[str] | None = cache.get(key := f"paths:{task.pk}:{tree}")
    if paths is None and tree and (shell := live_shell(task)):
        with suppress(*FAULTS):
            paths = [entry.path for entry in git.list_files(shell, tree)]
            cache.set(key, paths, timeout=60)
    return paths or []
