"""The last diff, kept so that reading it wakes nothing."""

from django.db import transaction

from foundry.core.secrets import seal, unseal
from sandboxes.shell import Shell
from tasks import git
from tasks.actions.changes import refresh_changes
from tasks.git.diffs import PATCHES_PER_COMMAND
from tasks.models import KeptPatch, Task

MOST_CHARACTERS = 8_000_000


def keep_patches(task: Task, shell: Shell) -> None:
    """Smallest first, so that a generated file does not crowd the others out."""
    changed = [git.FileChange(**file) for file in refresh_changes(task, shell).files]
    changed.sort(key=lambda file: file.additions + file.deletions)
    kept, room = {}, MOST_CHARACTERS
    for start in range(0, len(changed), PATCHES_PER_COMMAND):
        batch = changed[start : start + PATCHES_PER_COMMAND]
        patches = git.patches(shell, batch)
        for file in batch:
            if (patch := patches[file.path]) and (room := room - len(patch)) >= 0:
                kept[_blobs(file)] = seal(patch)
        if room < 0:
            break
    with transaction.atomic():
        task.patches.all().delete()
        KeptPatch.objects.bulk_create(
            (KeptPatch(task=task, blobs=blobs, sealed_text=text) for blobs, text in kept.items()),
            batch_size=100,
        )


def kept_patch(task: Task, file: git.FileChange) -> str | None:
    kept = task.patches.filter(blobs=_blobs(file)).first()
    return unseal(kept.sealed_text) if kept else None


def _blobs(file: git.FileChange) -> str:
    return f"{file.old_blob}-{file.new_blob}"
