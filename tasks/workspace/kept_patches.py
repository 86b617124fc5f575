"""The last diff, kept so that reading it wakes nothing."""

from collections.abc import Iterator
from contextlib import suppress

from django.db import transaction

from foundry.core.secrets import seal, unseal
from sandboxes.shell import Shell
from tasks import git
from tasks.git.diffs import PATCHES_PER_COMMAND
from tasks.git.patching import file_patch
from tasks.models import KeptPatch, LastMerge, Task
from tasks.models.tasks import FileList
from tasks.workspace.changes import refresh_changes
from tasks.workspace.comment_lines import follow_all_comments

MOST_CHARACTERS = 8_000_000
NOT_KEPT = "This diff was not kept when the task was archived."


def keep_patches(task: Task, shell: Shell) -> None:
    """Those of the task's changes and, while it counts as merged, of what was merged."""
    changeset = refresh_changes(task, shell)
    # Comments on these lines may be sent before the sandbox runs again.
    follow_all_comments(task, shell)
    kept = dict(_sealed_patches(shell, _files_of(changeset)))
    if merge := LastMerge.objects.filter(task=task, task__merged_at__isnull=False).first():
        # A sandbox that was built since may lack the blobs, so what was kept before stays.
        earlier = dict(task.patches.values_list("blobs", "sealed_text"))
        files = _files_of(merge)
        kept |= {blobs: earlier[blobs] for blobs in map(_blobs, files) if blobs in earlier}
        with suppress(git.GitError):
            kept.update(_sealed_patches(shell, [f for f in files if _blobs(f) not in kept]))
    with transaction.atomic():
        task.patches.all().delete()
        KeptPatch.objects.bulk_create(
            (KeptPatch(task=task, blobs=blobs, sealed_text=text) for blobs, text in kept.items()),
            batch_size=100,
        )


def _files_of(stored: FileList) -> list[git.FileChange]:
    """Smallest first, so that a generated file does not crowd the others out."""
    files = [git.FileChange(**file) for file in stored.files]
    return sorted(files, key=lambda file: file.additions + file.deletions)


def _sealed_patches(shell: Shell, files: list[git.FileChange]) -> Iterator[tuple[str, str]]:
    room = MOST_CHARACTERS
    for start in range(0, len(files), PATCHES_PER_COMMAND):
        batch = files[start : start + PATCHES_PER_COMMAND]
        patches = git.patches(shell, batch)
        for file in batch:
            if (room := room - len(patch := patches[file.path])) < 0:
                return
            if patch:
                yield _blobs(file), seal(patch)


def kept_patch(task: Task, file: git.FileChange) -> str | None:
    kept = task.patches.filter(blobs=_blobs(file)).first()
    return unseal(kept.sealed_text) if kept else None


def kept_whole_patch(task: Task, files: list[git.FileChange]) -> str:
    """For reading. Line ends and encodings were made plain, so it may not apply."""
    kept = dict(task.patches.values_list("blobs", "sealed_text"))

    def hunks(file: git.FileChange) -> str:
        if sealed := kept.get(_blobs(file)):
            return unseal(sealed)
        return f"\\ {NOT_KEPT}\n" if file.additions or file.deletions else ""

    return "".join(file_patch(file, hunks(file)) for file in files)


def _blobs(file: git.FileChange) -> str:
    return f"{file.old_blob}-{file.new_blob}"
