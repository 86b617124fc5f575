"""A task's history of sandboxes."""

from django.db import transaction

from foundry.core.jobs import enqueue
from sandboxes.actions import create_sandbox
from tasks.core.state import audit, lock_task, publish_topic, save_task
from tasks.models import Archive, LastMerge, Task, TaskSandbox, Turn
from tasks.transcript.recording import record


@transaction.atomic
def provide_sandbox(task: Task) -> TaskSandbox:
    """The active sandbox, or the row of a new one."""
    task = lock_task(task.pk)
    if link := task.sandboxes.filter(active=True).first():
        return link
    link = task.sandboxes.create(sandbox=create_sandbox())
    audit(task, "sandbox.created", by=None, sandbox=str(link.sandbox))
    return link


@transaction.atomic
def record_clone(link: TaskSandbox, *, base: str, taken: str, base_commit: str = "") -> None:
    task = lock_task(link.task_id)
    # A worker that comes back from the dead must not vouch for its successor's sandbox.
    if not task.sandboxes.filter(pk=link.pk, sandbox=link.sandbox).update(cloned=True):
        return
    task.base, task.base_tip = base, base_commit
    # The pushed branch can still be at work that the base has as other commits.
    is_merged = LastMerge.objects.filter(task=task, new=taken).exists()
    if taken and is_merged and not link.restored_from:
        task.base_commit = taken
    # A restored branch does not have what others pushed since, so a push must not replace that.
    if taken and not link.restored_from:
        task.known_commits = [*task.known_commits, taken]
    save_task(task)


@transaction.atomic
def retire_sandbox(task: Task, ending: TaskSandbox.Ending) -> None:
    """The caller destroys it. The next one starts from the task's archive."""
    task = lock_task(task.pk)
    if task.sandboxes.filter(active=True).update(active=False, ending=ending):
        if ending == TaskSandbox.Ending.LOST:
            audit(task, "sandbox.lost", by=None)
            _tell_of_loss(task)
        publish_topic(task, task.key)


@transaction.atomic
def reinstate_sandbox(link: TaskSandbox) -> None:
    """Its replacement came to nothing. The caller destroys that."""
    task = lock_task(link.task_id)
    others = task.sandboxes.exclude(pk=link.pk)
    others.filter(active=True).update(active=False, ending=TaskSandbox.Ending.FAILED)
    task.sandboxes.filter(pk=link.pk).update(active=True, ending="")
    audit(task, "sandbox.reinstated", by=None)


@transaction.atomic
def forget_archive(task: Task) -> None:
    task = lock_task(task.pk)
    Archive.objects.filter(task=task).delete()
    enqueue("tasks.prune_archives", task.key, task_id=task.pk)
    # The next clone says what the branch has taken in.
    task.known_commits, task.sent_commits = [], []
    task.save(update_fields=["known_commits", "sent_commits"])


def _tell_of_loss(task: Task) -> None:
    saved = Archive.objects.filter(task=task).exists()
    origin = "the work as it was last saved" if saved else "what was last pushed"
    text = f"The sandbox’s disk is gone. A new one starts from {origin}."
    news = f"You are in a new sandbox, made from {origin}. Files that git ignores were not kept."
    for session in task.sessions.filter(closed_at=None, last_seq__gt=0):
        session.news = [*session.news, news]
        session.save(update_fields=["news"])
        # A turn that is starting has taken the session's news already.
        if turn := session.turns.filter(status=Turn.Status.STARTING).first():
            turn.news = [*turn.news, news]
            turn.save(update_fields=["news"])
        record(session, turn, [("notice", {"text": text, "warning": True})])
