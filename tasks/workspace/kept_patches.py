"""Stores a task's last diff, so that it can be read without waking the sandbox."""

from collections.abc import Iterator
from contextlib import suppress

from django.db import transaction

from foundry.core.secrets import seal, unseal
from sandboxes.shell import Shell
from tasks import git
from tasks.git.diffs import PATCHES_PER_COMMAND
from tasks.git.patch_export import file_patch
from tasks.models import KeptPatch, LastMerge, Task
from tasks.models.tasks import FileList
from tasks.workspace.changes import files_of, refresh_changes
from tasks.workspace.comment_lines import update_all_comment_lines

MOST_CHARACTERS = 8_000_000
NOT_KEPT = "This diff was not kept when the task was archived."


def keep_patches(task: Task, shell: Shell) -> None:
    """Store the patches of the task's changes, and of its last merge while it counts as merged."""
    changeset = refresh_changes(task, shell)
    # Update the comments too, because they may be sent before the sandbox runs again.
    update_all_comment_lines(task, shell)
    kept = dict(_sealed_patches(shell, _smallest_first(changeset)))
    if merge := LastMerge.objects.filter(task=task, task__merged_at__isnull=False).first():
        # A sandbox built after the merge may lack its blobs, so the stored patches are reused.
        earlier = dict(task.patches.values_list("blobs", "sealed_text"))
        files = _smallest_first(merge)
        kept |= {blobs: earlier[blobs] for blobs in map(_blobs, files) if blobs in earlier}
        with suppress(git.GitError):
            kept.update(_sealed_patches(shell, [f for f in files if _blobs(f) not in kept]))
    with transaction.atomic():
        task.patches.all().delete()
        KeptPatch.objects.bulk_create(
            (KeptPatch(task=task, blobs=blobs, sealed_text=text) for blobs, text in kept.items()),
            batch_size=100,
        )


def _smallest_first(stored: FileList) -> list[git.FileChange]:
    """Sort the files so that a large generated file does not use up the size limit."""
    return sorted(files_of(stored), key=lambda file: file.additions + file.deletions)


def _sealed_patches(shell: Shell, files: list[git.FileChange]) -> Iterator[tuple[str, str]]:
    remaining = MOST_CHARACTERS
    for start in range(0, len(files), PATCHES_PER_COMMAND):
        batch = files[start : start + PATCHES_PER_COMMAND]
        patches = git.patches(shell, batch)
        for file in batch:
            if (remaining := remaining - len(patch := patches[file.path])) < 0:
                return
            if patch:
                yield _blobs(file), seal(patch)


def kept_patch(task: Task, file: git.FileChange) -> str | None:
    kept = task.patches.filter(blobs=_blobs(file)).first()
    return unseal(kept.sealed_text) if kept else None


def kept_whole_patch(task: Task, files: list[git.FileChange]) -> str:
    """Return the stored diff as one patch.

    Line endings and encodings were normalized, so the patch is for reading and may not apply.
    """
    kept = dict(task.patches.values_list("blobs", "sealed_text"))

    def hunks(file: git.FileChange) -> str:
        if sealed := kept.get(_blobs(file)):
            return unseal(sealed)
        return f"\\ {NOT_KEPT}\n" if file.additions or file.deletions else ""

    return "".join(file_patch(file, hunks(file)) for file in files)


def _blobs(file: git.FileChange) -> str:
    return f"{file.old_blob}-{file.new_blob}"
