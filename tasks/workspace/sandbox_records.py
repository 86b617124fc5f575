"""Records a task's sandboxes: which one is active, and how the earlier ones ended."""

from django.db import transaction

from foundry.core.jobs import enqueue
from sandboxes.actions import create_sandbox
from tasks.core.state import audit, lock_task, publish_topic, save_task
from tasks.models import LastMerge, Snapshot, Task, TaskSandbox, Turn
from tasks.shapes.events import Notice
from tasks.transcript.recording import record
from tasks.workspace.services import request_services


@transaction.atomic
def get_or_create_sandbox(task: Task) -> TaskSandbox:
    """Return the link to the active sandbox. Create the rows first if there is none."""
    task = lock_task(task.pk)
    if link := task.sandboxes.filter(active=True).first():
        return link
    link = task.sandboxes.create(sandbox=create_sandbox())
    audit(task, "sandbox.created", by=None, sandbox=str(link.sandbox))
    return link


@transaction.atomic
def record_clone(link: TaskSandbox, *, base: str, taken: str, base_commit: str = "") -> None:
    """Mark the sandbox as cloned, and store the base and the branch's commit on the remote."""
    task = lock_task(link.task_id)
    # A worker that lost its lease must not mark its successor's sandbox as cloned.
    if not task.sandboxes.filter(pk=link.pk, sandbox=link.sandbox).update(cloned=True):
        return
    task.base, task.base_tip = base, base_commit
    # The pushed branch may still point to work that was merged under other commit ids.
    is_merged = LastMerge.objects.filter(task=task, new=taken).exists()
    if taken and is_merged and not link.restored_from:
        task.base_commit = taken
    # A restored branch lacks what others pushed since, so a push must not replace their commits.
    if taken and not link.restored_from:
        task.known_commits = [*task.known_commits, taken]
    request_services(task)
    save_task(task)


@transaction.atomic
def retire_sandbox(task: Task, ending: TaskSandbox.Ending) -> None:
    """Deactivate the active sandbox, which the caller then destroys.

    The next sandbox starts from the task's snapshot.
    """
    task = lock_task(task.pk)
    if task.sandboxes.filter(active=True).update(active=False, ending=ending):
        if ending == TaskSandbox.Ending.LOST:
            audit(task, "sandbox.lost", by=None)
            _announce_loss(task)
        publish_topic(task, task.key)


@transaction.atomic
def reinstate_sandbox(link: TaskSandbox) -> None:
    """Reactivate a sandbox whose replacement failed. The caller destroys the replacement."""
    task = lock_task(link.task_id)
    others = task.sandboxes.exclude(pk=link.pk)
    others.filter(active=True).update(active=False, ending=TaskSandbox.Ending.FAILED)
    task.sandboxes.filter(pk=link.pk).update(active=True, ending="")
    audit(task, "sandbox.reinstated", by=None)


@transaction.atomic
def delete_snapshot(task: Task) -> None:
    """Delete the task's snapshot, so that the next sandbox starts from what was last pushed."""
    task = lock_task(task.pk)
    Snapshot.objects.filter(task=task).delete()
    enqueue("tasks.prune_archives", task.key, task_id=task.pk)
    # The next clone records the branch's commit on the remote again.
    task.known_commits, task.sent_commits = [], []
    task.save(update_fields=["known_commits", "sent_commits"])


def _announce_loss(task: Task) -> None:
    saved = Snapshot.objects.filter(task=task).exists()
    origin = "the work as it was last saved" if saved else "what was last pushed"
    text = f"The sandbox’s disk is gone. A new one starts from {origin}."
    news = f"You are in a new sandbox, made from {origin}. Files that git ignores were not kept."
    for session in task.sessions.filter(closed_at=None, last_seq__gt=0):
        session.news = [*session.news, news]
        session.save(update_fields=["news"])
        # A starting turn has already copied the session's news, so it needs this item too.
        if turn := session.turns.filter(status=Turn.Status.STARTING).first():
            turn.news = [*turn.news, news]
            turn.save(update_fields=["news"])
        record(session, turn, [Notice(text=text, warning=True)])
