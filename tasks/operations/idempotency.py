from collections.abc import Callable

from tasks.models import Operation, Task
from tasks.operations.actions import request_operation_once
from users.http import AuthenticatedRequest


def key_of(request: AuthenticatedRequest) -> str:
    return request.headers.get("Idempotency-Key", "")


def once(request: AuthenticatedRequest, task: Task, ask: Callable[[], Operation]) -> Operation:
    """A request that repeats an `Idempotency-Key` gets the job that the first one made."""
    return request_operation_once(task, key_of(request), ask, route=request.path, by=request.user)
