"""Finds the run of a check that speaks for a set of files. Pages and Merge go by the same one."""

from django.db.models import Q

from tasks.models import CheckRun, Task


def run_for(task: Task, tree: str, command: str) -> CheckRun | None:
    """The newest run of this command on these files, or one that is about to begin on them."""
    on_them = Q(tree=tree, command=command, started_at__isnull=False)
    return task.check_runs.filter(on_them | Q(status=CheckRun.Status.QUEUED)).defer("log").first()
