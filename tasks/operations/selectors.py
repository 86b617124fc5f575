from foundry.core.models import Job
from tasks.models import Operation


def awaits_worker(operation: Operation) -> bool:
    """Whether the operation has the work tree, but no worker has begun it yet."""
    return (
        operation.status == Operation.Status.RUNNING
        and Job.objects.filter(
            key=operation.task.key,
            place__in=[Job.Position.FRONT, Job.Position.BEHIND],
            name="tasks.operate",
            started_at=None,
        ).exists()
    )
