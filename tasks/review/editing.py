"""A person's own edit of one file."""

from typing import Any

from foundry.core.jobs import Run
from tasks.models import Operation, Task


def apply_edit(run: Run, task: Task, operation: Operation) -> dict[str, Any]:
    raise NotImplementedError
