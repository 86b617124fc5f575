"""Released tables and functions that pass plain dicts, derived from the registered kinds.

Only `foundry.renamed` refers to these. Foundry's own code reads `Operation.definition`.
"""

from foundry.core.shapes import JsonObject
from tasks.models import Operation, Task
from tasks.operations.kinds import KINDS
from tasks.operations.merge_pull import MergePullArguments, merge_on_github
from tasks.operations.open_pull import OpenPullArguments, open_on_github
from tasks.operations.ready import ReadyArguments, mark_ready_on_github

Kind = Operation.Kind
Status = Operation.Status
Result = JsonObject

AUDITED_AS = {name: kind.audited_as for name, kind in KINDS.items()}
CHANGE_THE_WORK_TREE = tuple(name for name, kind in KINDS.items() if kind.changes_work_tree)
NEED_NO_FILES = tuple(name for name, kind in KINDS.items() if not kind.needs_files)

archive = KINDS[Kind.ARCHIVE].run_stored
rebuild = KINDS[Kind.REBUILD].run_stored
sleep = KINDS[Kind.SLEEP].run_stored


def propose(task: Task, operation: Operation) -> Result:
    return open_on_github(task, operation, OpenPullArguments.load(operation.arguments)).dump()


def mark_ready(task: Task, operation: Operation) -> Result:
    return mark_ready_on_github(task, operation, ReadyArguments.load(operation.arguments)).dump()


def merge(task: Task, operation: Operation) -> Result:
    return merge_on_github(task, operation, MergePullArguments.load(operation.arguments)).dump()
