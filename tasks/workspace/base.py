"""Updates a task's stored base commit, and records what a merge delivered."""

from contextlib import suppress

from django.db import transaction
from django.utils import timezone

from sandboxes.daemon import shell_of
from tasks import git
from tasks.core.state import audit, lock_task, publish_topic, save_task
from tasks.models import LastMerge, Task
from tasks.workspace.changes import file_list_columns
from tasks.workspace.sandbox import SANDBOX_ERRORS, base_of, running_sandbox

# This is more than the number of pushed commits that a task stores.
MOST_COVERED = 200


def record_base(
    task: Task, base: git.Base, landing: git.MergedWork, *, is_own: bool = False
) -> None:
    """Store the task's new base, and the merge that `landing` found, if any.

    The caller holds the work tree. `is_own` means that Foundry has just made the merge itself.
    """
    merged = git.Changes(landing.fork, landing.since, [], truncated=False, head="")
    if landing.commit:
        # The merge is recorded even if its diff cannot be read.
        with suppress(*SANDBOX_ERRORS):
            shell = shell_of(running_sandbox(task))
            merged = git.changes_between(shell, landing.fork, landing.since)
    with transaction.atomic():
        locked = lock_task(task.pk)
        locked.base_commit, locked.base_tip = base.commit, base.tip
        known = LastMerge.objects.filter(task=task, commit=landing.commit, new=merged.new)
        if landing.commit and not known.exists():
            now = timezone.now()
            earlier = LastMerge.objects.filter(task=task).values_list("covers", flat=True).first()
            covers = list(dict.fromkeys([*(earlier or []), *landing.covers]))[-MOST_COVERED:]
            where = {"base": base.name, "commit": landing.commit, "covers": covers, "seen_at": now}
            LastMerge.objects.update_or_create(
                task=task, defaults=file_list_columns(merged) | where
            )
            locked.first_merged_at = locked.first_merged_at or now
            locked.merged_at = now if landing.is_whole else None
            if not is_own:
                audit(locked, "task.found_merged", by=None, commit=landing.commit)
            publish_topic(locked, f"changes:{task.pk}")
        if landing.lost_merge:
            locked.merged_at = None
        save_task(locked)
    task.base_commit, task.base_tip = base.commit, base.tip


@transaction.atomic
def advance_base(task: Task, commit: str) -> None:
    """Move the base to a later commit that the agent merged in, unless the base has moved since."""
    locked = lock_task(task.pk)
    if base_of(locked) == base_of(task):
        locked.base_commit = locked.base_tip = commit
        locked.save(update_fields=["base_commit", "base_tip"])


def is_based_on_merged_work(task: Task) -> bool:
    """Whether the branch starts from its own commits, which were merged under other ids."""
    merges = LastMerge.objects.filter(task=task, new=task.base_commit)
    return task.base_commit not in ("", task.base_tip) and merges.exists()


def past_merge(task: Task) -> git.PastMerge | None:
    found = LastMerge.objects.filter(task=task).values("commit", "old", "new", "covers").first()
    return git.PastMerge(**found) if found else None
