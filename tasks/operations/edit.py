"""Edit: saves a person's own edit of one file."""

from contextlib import suppress
from dataclasses import dataclass

from django.core.exceptions import ValidationError

from foundry.core.errors import USER_ERRORS, Conflict, explain
from foundry.core.jobs import Run
from foundry.core.secrets import seal, unseal
from foundry.core.text import storable
from sandboxes.daemon import shell_of
from sandboxes.shell import Shell
from tasks import git
from tasks.core.access import require_execution
from tasks.core.state import require_open
from tasks.git.encoding import readable
from tasks.git.files import FOLDER, SUBMODULE, SYMLINK, nearest_entry, read_file, replace_file
from tasks.git.line_endings import in_style_of, plain
from tasks.models import Operation, OperationKind, Task
from tasks.operations.actions import request_operation, request_operation_once
from tasks.operations.steps import checkpoint_before, undoable
from tasks.shapes.operations import OperationArguments, OperationResult
from tasks.workspace.sandbox import (
    SANDBOX_ERRORS,
    live_shell,
    running_sandbox,
    sandbox_step,
)
from tasks.workspace.wake import can_be_woken
from users.models import User

LARGEST_EDIT_BYTES = 512 * 1024
TOO_LARGE = f"A file of over {LARGEST_EDIT_BYTES >> 10} KB cannot be edited here."
UNEDITABLE_MODES = {SYMLINK: "a symbolic link", SUBMODULE: "a submodule"}


class EditArguments(OperationArguments):
    path: str
    # The blob that the person began from, or "" to overwrite whatever the file holds.
    blob: str
    # The new text. It is encrypted, because it may hold a secret.
    sealed_content: str


@dataclass(frozen=True)
class Original:
    """A file as it is before the edit."""

    blob: str
    text: str


def edit_file(
    task: Task, path: str, content: str, *, blob: str = "", key: str = "", by: User
) -> Operation:
    """Replace a file's text. With `blob`, the edit fails if the file no longer has that content.

    A repeat with the same idempotency `key` returns the first request's operation.
    """
    require_execution(by)
    require_plain_path(path)
    if storable(content) != content:
        raise ValidationError("The text holds a NUL character, or half of a character.")
    if len(content.encode()) > LARGEST_EDIT_BYTES:
        raise ValidationError(TOO_LARGE)
    # Checked before the transaction, which must not wait for the sandbox. A repeat ignores it.
    obstacle = _obstacle(task, path, content, blob)

    def request() -> Operation:
        if obstacle:
            raise obstacle
        arguments = EditArguments(path=path, blob=blob, sealed_content=_sealed(task, content))
        return request_operation(task, KIND.name, **arguments.dump(), by=by)

    return request_operation_once(task, key, request, route="edit", by=by)


def _obstacle(task: Task, path: str, content: str, blob: str) -> Conflict | None:
    """Why the edit is sure to fail, so that the person need not wait. The job checks again."""
    try:
        require_open(task)
        if not (can_be_woken(task) or task.claims.exists()):
            raise Conflict("This task has no files yet, because its sandbox has not started.")
        with suppress(*SANDBOX_ERRORS):
            if shell := live_shell(task):
                _require_unchanged(
                    open_file(shell, git.write_tree(shell), path), path, blob, content
                )
    except Conflict as refusal:
        return refusal
    return None


def _sealed(task: Task, content: str) -> str:
    """Encrypt the text, or reuse the last edit's ciphertext if the text is the same.

    Encryption is randomized, and a double click is recognized by its equal arguments.
    """
    latest = task.operations.filter(kind=KIND.name).order_by("created_at").last()
    with suppress(*USER_ERRORS):
        if (
            latest
            and unseal(earlier := EditArguments.load(latest.arguments).sealed_content) == content
        ):
            return earlier
    return seal(content)


def require_plain_path(path: str) -> None:
    names = path.casefold().split("/")
    if ".git" in names:
        raise ValidationError("Git’s own files cannot be edited.")
    if {"", ".", ".."} & set(names):
        raise ValidationError("Name the file from the top of the repository, such as src/app.py.")


def open_file(shell: Shell, tree: str, path: str) -> Original:
    """The file as it is in `tree`, or a refusal that says why it cannot be edited."""
    entry, name = nearest_entry(shell, tree, path), readable(path)
    if entry and entry.mode in UNEDITABLE_MODES:
        relation = "is" if entry.path == path else "lies within"
        raise Conflict(
            f"{name} {relation} {UNEDITABLE_MODES[entry.mode]}, so it cannot be edited here."
        )
    if entry is None or entry.path != path or entry.mode == FOLDER:
        raise Conflict(f"There is no file {name} in the work tree, or git ignores it.")
    return Original(
        entry.blob, _text_of(git.read_blob(shell, entry.blob, LARGEST_EDIT_BYTES + 1), path)
    )


def _text_of(content: bytes, path: str) -> str:
    if len(content) > LARGEST_EDIT_BYTES:
        raise Conflict(TOO_LARGE)
    with suppress(UnicodeDecodeError):
        if b"\0" not in content:
            return content.decode()
    raise Conflict(f"{readable(path)} is binary, or not UTF-8, so it cannot be edited here.")


def _require_unchanged(original: Original, path: str, blob: str, content: str) -> None:
    # A repeat of an edit that has been saved loses nobody's work.
    if blob not in ("", original.blob) and in_style_of(original.text, content) != original.text:
        raise _changed_since(path)


def _changed_since(path: str) -> Conflict:
    return Conflict(f"{readable(path)} has changed since the edit began, so nothing was saved.")


def _run(run: Run, task: Task, operation: Operation, arguments: EditArguments) -> OperationResult:
    shell, path = shell_of(running_sandbox(task)), arguments.path
    before = checkpoint_before(run, task, operation)
    try:
        changed = run.step(sandbox_step(task, "edit"), lambda: _write(shell, before, arguments))
    except USER_ERRORS as refusal:
        return OperationResult(error=explain(refusal), is_harmless=True)
    if not changed:
        return OperationResult(summary=f"{path} already reads like that.")
    return undoable(shell, before, [path]) | OperationResult(
        summary=f"Edited {path}.",
        agent_note=f"{path} was edited by hand. Read it again before you change it.",
    )


def _write(shell: Shell, tree: str, arguments: EditArguments) -> bool:
    """Write the file. Returns False if `tree` has that text already."""
    path, blob = arguments.path, arguments.blob
    original, content = open_file(shell, tree, path), unseal(arguments.sealed_content)
    _require_unchanged(original, path, blob, content)
    wanted = in_style_of(original.text, content)
    if wanted == original.text:
        return False
    # Where git converts line ends, the disk has up to two bytes for each of the blob's.
    if (found := read_file(shell, path, 2 * LARGEST_EDIT_BYTES + 1)) is None:
        raise Conflict(f"{readable(path)} is not checked out, so it cannot be edited here.")
    on_disk = found.decode(errors="replace")
    if plain(on_disk) == plain(wanted):
        # An earlier try of this job has written the file.
        return True
    if plain(on_disk) != plain(original.text):
        raise Conflict(
            f"{readable(path)} differs on disk from what git stores, so nothing was saved. "
            "It has just changed, or a git filter rewrites it."
        )
    if not replace_file(shell, path, old=found, new=in_style_of(on_disk, content).encode()):
        raise _changed_since(path)
    return True


KIND: OperationKind[EditArguments] = OperationKind(
    name="edit",
    label="Edit",
    audited_as="file.edited",
    arguments=EditArguments,
    run=_run,
    changes_work_tree=True,
)
