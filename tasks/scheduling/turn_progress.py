"""Changes a turn's status on behalf of the runner."""

from foundry.core.jobs import enqueue
from tasks.models import Task, Turn


def begin_finishing(task: Task, turn: Turn, outcome: str, error: str) -> None:
    """Record how the agent's work ended, and queue the job that checkpoints it.

    The caller has locked the task, and saves it.
    """
    turn.status, turn.outcome, turn.error = Turn.Status.FINISHING, outcome, error
    turn.save(update_fields=["status", "outcome", "error"])
    enqueue("tasks.finish_turn", key=task.key, turn_id=str(turn.pk))
