from typing import Any

from githubdata import proposals
from githubdata.identity import user_client
from tasks.core.pull_requests import (
    require_open_pull,
)
from tasks.models import Operation, Task
from tasks.operations.github import catch_up, confirm_access

Result = dict[str, Any]


def mark_ready(task: Task, operation: Operation) -> Result:
    confirm_access(task, operation.author)
    pull = require_open_pull(task, operation.arguments["number"])
    proposals.mark_ready(user_client(operation.author), pull)
    catch_up(task)
    return {"summary": f"{pull} is ready for review."}
