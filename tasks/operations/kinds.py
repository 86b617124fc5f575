"""Registers every kind of operation.

To add a kind, write a module in this package and register its `KIND` below. The module holds the
kind's arguments, the action that requests it, the function that runs it, and its `OperationKind`.
`sleep` is the shortest example, and `revert` is one that has arguments and changes files.
"""

from collections.abc import Callable
from typing import Any

from foundry.core.jobs import Run
from foundry.core.shapes import JsonObject
from tasks.models import Operation, OperationKind, Task
from tasks.operations import (
    abort,
    archive,
    edit,
    merge,
    merge_pull,
    open_pull,
    push,
    ready,
    rebuild,
    revert,
    rewind,
    set_up,
    sleep,
    sync,
)

KINDS: dict[str, OperationKind[Any]] = {}
# The function that the job calls for each kind.
OPERATIONS: dict[str, Callable[[Run, Task, Operation], JsonObject]] = {}


def register(kind: OperationKind[Any]) -> None:
    if kind.name in KINDS:
        raise ValueError(f"Two kinds of operation are named {kind.name!r}.")
    KINDS[kind.name], OPERATIONS[kind.name] = kind, kind.run_stored


register(push.KIND)
register(sync.KIND)
register(merge.KIND)
register(rewind.KIND)
register(revert.KIND)
register(edit.KIND)
register(abort.KIND)
register(archive.KIND)
register(sleep.KIND)
register(rebuild.KIND)
register(set_up.KIND)
register(open_pull.KIND)
register(ready.KIND)
register(merge_pull.KIND)
