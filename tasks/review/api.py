"""The API for a task's files, changes and commits."""

from dataclasses import asdict
from functools import partial
from uuid import UUID

from django.core.exceptions import ValidationError
from django.http import Http404, HttpResponse
from ninja import Field, Query, Router, Schema

from foundry.core.api import Listing
from foundry.core.errors import Conflict
from foundry.core.paging import PAGE_SIZE
from tasks import git
from tasks.creation.virtual_tasks import open_task
from tasks.git.files import SUBMODULE
from tasks.git.patch_export import whole_patch
from tasks.models import Changeset, LastMerge, Operation, Task
from tasks.operations import edit, revert, schemas
from tasks.operations.idempotency import key_of, once
from tasks.review import blobs, browsing, viewed
from tasks.review.changes import changes_from, changes_of, turn_with_checkpoints
from tasks.review.commits import changes_in, commit_named, commits_of
from tasks.review.forms import LONGEST_PATH
from tasks.review.sandbox import reading
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.freshness import catch_up_changes
from tasks.workspace.kept_patches import kept_whole_patch
from users.http import AuthenticatedRequest

router = Router(tags=["files"])

FILES_PER_PAGE = 5_000
# Content from a sandbox is untrusted, so it is never served as a page.
AS_DOWNLOAD = {"Content-Disposition": "attachment"}


class FileOut(Schema):
    path: str
    old_path: str
    status: str
    additions: int
    deletions: int
    binary: bool
    old_mode: str
    new_mode: str


class ChangesOut(Schema):
    files: list[FileOut]
    truncated: bool


class Scope(Schema):
    message: UUID | None = Field(None, description="Only what this message's turn changed.")
    commit: str | None = Field(
        None,
        pattern="^[0-9a-fA-F]{7,64}$",
        description="Only what this commit changed.",
    )
    merged: bool = Field(False, description="What the task's latest merge delivered.")

    def count(self) -> int:
        return sum(map(bool, (self.message, self.commit, self.merged)))


class DiffScope(Scope):
    binary: bool = Field(False, description="With binary files' contents, for `git apply`.")


class PathIn(Schema):
    path: str = Field(max_length=LONGEST_PATH)


class ViewedIn(PathIn):
    viewed: bool
    change: str = Field("", description="The file's `change` as you saw it. Another gets 409.")


class EditIn(PathIn):
    content: str = Field(description="Line ends, a BOM and the final newline stay as they were.")
    blob: str | None = Field(
        None,
        pattern="^([0-9a-f]{40}|[0-9a-f]{64})$",
        description="The blob that you began from. If the file is another, nothing is saved.",
    )


class ChangedFileOut(FileOut):
    blob: str = Field(description="Its new content's id. Empty if it was deleted.")
    change: str = Field(description="Another as soon as its diff is another.")
    viewed: bool = Field(description="Whether you have marked this very change as viewed.")


class LeftOut(Schema):
    path: str
    reason: str


class ComparisonOut(ChangesOut):
    files: list[ChangedFileOut]  # type: ignore[assignment]
    base: str = Field("", description="The commit or tree that is compared with.")
    tree: str = Field("", description="The tree that has the changes.")
    left_out: list[LeftOut] = Field([], description="What git cannot add, so no push has it.")
    unfinished: str = Field("", description="The merge, rebase or the like that is half done.")
    conflicts: list[str] = Field([], description="The paths that it has left unmerged.")


class CommitOut(Schema):
    sha: str
    parent: str = Field(description="Its first parent, or the empty tree.")
    subject: str
    body: str
    author: str = Field(description="An email address.")
    author_name: str
    at: str = Field(description="ISO 8601.")
    is_merge: bool
    pushed: bool


class PathsOut(Schema):
    items: list[str]
    next: str | None


def _changes(task: Task, scope: Scope) -> git.Changes | None:
    if scope.count() > 1:
        raise ValidationError("Send at most one of `message`, `commit` and `merged`.")
    if scope.message:
        if (turn := turn_with_checkpoints(task, scope.message)) is None:
            raise Http404
        return changes_of(task, turn)
    if scope.merged:
        if (merge := LastMerge.objects.filter(task=task).first()) is None:
            raise Conflict("Foundry knows of no merge of this task.")
        return changes_from(merge)
    try_refresh_changes(task)
    if scope.commit:
        if (commit := commit_named(commits_of(task), scope.commit)) is None:
            raise Http404
        return changes_in(task, commit)
    return changes_of(task, None)


def _tree(task: Task) -> browsing.Tree:
    try_refresh_changes(task)
    tree_id = Changeset.objects.filter(task=task).values_list("new", flat=True).first()
    if not tree_id:
        raise Conflict("This task has no files yet, because its sandbox has not started.")
    return browsing.read_tree(task, tree_id)


@router.get("/tasks/{task_id}/changes", response=ComparisonOut)
def get_changes(
    request: AuthenticatedRequest, task_id: UUID, scope: Query[Scope]
) -> dict[str, object]:
    """The work tree against the task's base, untracked files included."""
    task = open_task(request.user, task_id)
    if (found := _changes(task, scope)) is None:
        return {"files": [], "truncated": False}
    marked = viewed.viewed_paths(request.user, task, found.files)
    files = [
        asdict(file)
        | {"blob": file.new_blob, "change": viewed.digest_of(file), "viewed": file.path in marked}
        for file in found.files
    ]
    answer: dict[str, object] = {"files": files, "truncated": found.truncated}
    if not scope.count():
        stored = Changeset.objects.filter(task=task)
        answer.update(stored.values("left_out", "unfinished", "conflicts").first() or {})
    return answer | {"base": found.old, "tree": found.new}


@router.put("/tasks/{task_id}/viewed", response={204: None})
def mark_viewed(request: AuthenticatedRequest, task_id: UUID, body: ViewedIn) -> None:
    """Your own mark on a changed file. It counts until the file changes again."""
    task = open_task(request.user, task_id)
    catch_up_changes(task)
    viewed.mark_viewed(task, body.path, viewed=body.viewed, seen=body.change, by=request.user)


@router.get("/tasks/{task_id}/commits", response=Listing[CommitOut])
def list_commits(
    request: AuthenticatedRequest, task_id: UUID, after: str = ""
) -> dict[str, object]:
    """The task's own commits, oldest first."""
    task = open_task(request.user, task_id)
    try_refresh_changes(task)
    commits = commits_of(task)
    if after:
        if (last := commit_named(commits, after)) is None:
            raise ValidationError("That cursor is not among the task’s commits. Begin again.")
        commits = commits[commits.index(last) + 1 :]
    page = commits[:PAGE_SIZE]
    return {"items": page, "next": page[-1].sha if len(commits) > len(page) else None}


@router.get("/tasks/{task_id}/diff")
def get_diff(request: AuthenticatedRequest, task_id: UUID, scope: Query[DiffScope]) -> HttpResponse:
    """The same changes as a patch, byte for byte as git writes it.

    An archived task's is a stored copy for reading, with plain line ends and no binary contents.
    """
    task = open_task(request.user, task_id)
    if not ((found := _changes(task, scope)) and found.files):
        patch = b""
    elif not task.archived_at:
        with reading(task) as shell:
            patch = whole_patch(shell, found.old, found.new, binary=scope.binary)
    elif scope.binary:
        raise Conflict("An archived task’s diff is kept only for reading. Unarchive it first.")
    else:
        patch = kept_whole_patch(task, found.files).encode()
    return HttpResponse(patch, "text/x-diff", headers=AS_DOWNLOAD)


@router.get("/tasks/{task_id}/files", response=PathsOut)
def list_files(request: AuthenticatedRequest, task_id: UUID, after: str = "") -> dict[str, object]:
    """The paths in the work tree, without those that git ignores."""
    paths = sorted(path for path in _tree(open_task(request.user, task_id)) if path > after)
    page = paths[:FILES_PER_PAGE]
    return {"items": page, "next": page[-1] if len(paths) > len(page) else None}


@router.get("/tasks/{task_id}/file")
def get_file(request: AuthenticatedRequest, task_id: UUID, path: str = "") -> HttpResponse:
    """The content of the file at `path`. The `ETag` header holds its blob's id."""
    task = open_task(request.user, task_id)
    mode, blob_id = _tree(task).get(path, ("", ""))
    if mode in ("", SUBMODULE):
        raise Http404
    with reading(task) as shell:
        blob = blobs.read(shell, blob_id, blobs.LARGEST_TEXT)
    if not blob.complete:
        raise ValidationError(f"This file is over the limit of {blobs.LARGEST_TEXT >> 20} MB.")
    headers = AS_DOWNLOAD | {"ETag": f'"{blob_id}"'}
    return HttpResponse(blob.content, "application/octet-stream", headers=headers)


@router.put("/tasks/{task_id}/file", response={202: schemas.AcceptedOut})
def edit_file(request: AuthenticatedRequest, task_id: UUID, body: EditIn) -> Operation:
    """Replace the text of a file that exists. The agent is told with its next message."""
    task, blob, key = open_task(request.user, task_id), body.blob or "", key_of(request)
    return edit.edit_file(task, body.path, body.content, blob=blob, key=key, by=request.user)


@router.post("/tasks/{task_id}/revert", response={202: schemas.AcceptedOut})
def revert_file(request: AuthenticatedRequest, task_id: UUID, body: PathIn) -> Operation:
    """Put one changed file back as it is on the task's base."""
    task = open_task(request.user, task_id)
    catch_up_changes(task)
    return once(request, task, partial(revert.revert_file, task, body.path, by=request.user))
