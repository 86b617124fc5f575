"""The job that starts a task's services."""

from foundry.core.jobs import JobFailed, Run, job
from sandboxes.shell import SandboxError, SandboxLost
from tasks.core.state import publish_topic
from tasks.models import Task
from tasks.services.running import connect


@job("tasks.start_services", attempts=3)
def start_services(run: Run, *, task_id: str) -> None:
    if (task := Task.objects.select_related("repository").filter(pk=task_id).first()) is None:
        return
    try:
        connect(task)
    except SandboxLost:
        pass  # They are asked for again when the sandbox has been restarted.
    except SandboxError as error:
        raise JobFailed(str(error)) from error
    finally:
        publish_topic(task, f"services:{task.pk}")
