"""A task's files, and what has changed in them."""

from dataclasses import asdict
from uuid import UUID

from django.core.exceptions import ValidationError
from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404
from ninja import Field, Query, Router, Schema

from foundry.core.errors import Conflict
from tasks import git
from tasks.actions import operations
from tasks.actions.changes import glance_at_changes
from tasks.actions.virtual import open_task
from tasks.api import schemas
from tasks.git.patching import whole_patch
from tasks.models import Changeset, Operation, Task
from tasks.review import blobs, browsing
from tasks.review.changes import changes_of, checkpointed_turns
from tasks.review.forms import LONGEST_PATH
from tasks.review.sandbox import reading
from users.http import AuthenticatedRequest

router = Router(tags=["files"])

FILES_PER_PAGE = 5_000
# What came out of a sandbox is never served as a page.
AS_DOWNLOAD = {"Content-Disposition": "attachment"}


class Scope(Schema):
    message: UUID | None = Field(None, description="Only what this message's turn changed.")


class DiffScope(Scope):
    binary: bool = Field(False, description="With binary files' contents, for `git apply`.")


class PathIn(Schema):
    path: str = Field(max_length=LONGEST_PATH)


class PathsOut(Schema):
    items: list[str]
    next: str | None


def _changes(task: Task, message: UUID | None) -> git.Changes | None:
    if message:
        return changes_of(task, get_object_or_404(checkpointed_turns(task), pk=message))
    glance_at_changes(task)
    return changes_of(task, None)


def _tree(task: Task) -> browsing.Tree:
    glance_at_changes(task)
    tree_id = Changeset.objects.filter(task=task).values_list("new", flat=True).first()
    if not tree_id:
        raise Conflict("This task has no files yet, because its sandbox has not started.")
    return browsing.read_tree(task, tree_id)


@router.get("/tasks/{task_id}/changes", response=schemas.ChangesOut)
def get_changes(
    request: AuthenticatedRequest, task_id: UUID, scope: Query[Scope]
) -> dict[str, object]:
    """The work tree against the merge base, untracked files included."""
    found = _changes(open_task(request.user, task_id), scope.message)
    return asdict(found) if found else {"files": [], "truncated": False}


@router.get("/tasks/{task_id}/diff")
def get_diff(request: AuthenticatedRequest, task_id: UUID, scope: Query[DiffScope]) -> HttpResponse:
    """The same changes as a patch, byte for byte as git writes it."""
    task, patch = open_task(request.user, task_id), b""
    if (found := _changes(task, scope.message)) and found.files:
        with reading(task) as shell:
            patch = whole_patch(shell, found.old, found.new, binary=scope.binary)
    return HttpResponse(patch, "text/x-diff", headers=AS_DOWNLOAD)


@router.get("/tasks/{task_id}/files", response=PathsOut)
def list_files(request: AuthenticatedRequest, task_id: UUID, after: str = "") -> dict[str, object]:
    """The paths in the work tree, without those that git ignores."""
    paths = sorted(path for path in _tree(open_task(request.user, task_id)) if path > after)
    page = paths[:FILES_PER_PAGE]
    return {"items": page, "next": page[-1] if len(paths) > len(page) else None}


@router.get("/tasks/{task_id}/file")
def get_file(request: AuthenticatedRequest, task_id: UUID, path: str = "") -> HttpResponse:
    """The content of the file at `path`."""
    task = open_task(request.user, task_id)
    mode, blob_id = _tree(task).get(path, ("", ""))
    if mode in ("", blobs.SUBMODULE):
        raise Http404
    with reading(task) as shell:
        blob = blobs.read(shell, blob_id, blobs.LARGEST_TEXT)
    if not blob.complete:
        raise ValidationError(f"This file is over the limit of {blobs.LARGEST_TEXT >> 20} MB.")
    return HttpResponse(blob.content, "application/octet-stream", headers=AS_DOWNLOAD)


@router.post("/tasks/{task_id}/revert", response={202: schemas.AcceptedOut})
def revert_file(request: AuthenticatedRequest, task_id: UUID, body: PathIn) -> Operation:
    """Put one changed file back as it is at the merge base."""
    return operations.revert_file(open_task(request.user, task_id), body.path, by=request.user)
