"""Views that read a diff, a file or an image from the sandbox when it scrolls into view."""

from typing import Any
from uuid import UUID

from django.core.exceptions import ValidationError
from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_GET

from foundry.core.errors import Conflict
from tasks import git
from tasks.core.access import access_session
from tasks.git import files
from tasks.git.unified_diff import Line
from tasks.models import Task
from tasks.review import blobs, forms
from tasks.review.actions import may_comment
from tasks.review.browsing import paging_query
from tasks.review.diffs import Diff, kept_diff, read_diff
from tasks.review.highlighting import highlight
from tasks.review.pictures import read_picture
from tasks.review.sandbox import Unreadable, is_asleep_or_archived, reading
from tasks.workspace.kept_patches import NOT_KEPT, kept_patch
from users.http import AuthenticatedRequest

LINES_PER_PAGE = 2_000
# An <img> ignores this policy. An SVG that is opened directly is a download, and the policy stops
# its scripts as well.
IMAGE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; sandbox"


@require_GET
def diff(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    asked = forms.cleaned(forms.DiffForm, request.GET)
    change = forms.change_in(asked)
    try:
        found = _diff_of(session.task, change, asked["show"])
    except Unreadable as problem:
        return render(request, "review/problem.html", {"problem": problem, "task": session.task})
    is_link = files.SYMLINK in (change.old_mode, change.new_mode)
    context = {
        "session": session,
        "change": change,
        "diff": found,
        "is_link": is_link,
        "format": "" if is_link else blobs.image_format(change.path),
        "at_rest": is_asleep_or_archived(session.task),
        "may_act": may_comment(request.user, session),
    }
    return render(request, "review/diff.html", context)


def _diff_of(task: Task, change: git.FileChange, shown: list[range]) -> Diff | None:
    # Only the sandbox has more context, and a user requested it, so this may wake the sandbox.
    wants_more = bool(shown) and not task.archived_at
    if not wants_more and is_asleep_or_archived(task) and (text := kept_patch(task, change)):
        return kept_diff(change, text)
    if task.archived_at:
        raise Unreadable(NOT_KEPT, "gone")
    try:
        with reading(task, wake=wants_more) as shell:
            return None if change.binary else read_diff(shell, change, shown)
    except Unreadable:
        # A sandbox built after a merge may lack the merge's blobs.
        if not shown and (text := kept_patch(task, change)):
            return kept_diff(change, text)
        raise


@require_GET
def content(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    asked = forms.cleaned(forms.ContentForm, request.GET)
    path, is_link = asked["path"], asked["mode"] == files.SYMLINK
    try:
        with reading(session.task) as shell:
            blob = blobs.read_text(shell, asked["blob"])
    except Unreadable as problem:
        return render(request, "review/problem.html", {"problem": problem})
    context: dict[str, Any] = {
        "session": session,
        "blob": blob,
        "blob_id": asked["blob"],
        "is_link": is_link,
        "format": "" if is_link else blobs.image_format(path),
        "largest": blobs.LARGEST_TEXT,
        "may_act": may_comment(request.user, session),
    }
    if not blob.binary and blob.lines:
        page = Paginator(blob.lines, LINES_PER_PAGE).get_page(request.GET.get("part"))
        numbered = enumerate(page, page.start_index())
        lines = {number: Line("same", 0, number, text) for number, text in numbered}
        highlight(path, lines, blob.lines)
        context |= {"lines": lines.values(), "page": page, "pages_at": paging_query(path)}
    return render(request, "review/content.html", context)


@require_GET
def image(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    asked = forms.cleaned(forms.ImageForm, request.GET)
    try:
        with reading(session.task, wake=False) as shell:
            blob = blobs.read(shell, asked["blob"], blobs.LARGEST_IMAGE)
    except Unreadable as problem:
        raise Conflict(str(problem)) from problem
    if not blob.complete:
        raise ValidationError(f"This image is over the limit of {blobs.LARGEST_IMAGE >> 20} MB.")
    headers = {
        "Content-Disposition": f'attachment; filename="image.{asked["format"]}"',
        "Content-Security-Policy": IMAGE_POLICY,
        "Cache-Control": "private, max-age=3600",
    }
    return HttpResponse(blob.content, blobs.IMAGE_TYPES[asked["format"]], headers=headers)


@require_GET
def picture(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    """Serve an image that an agent's answer shows, in its current version in the work tree."""
    session = access_session(request.user, session_id)
    path = forms.cleaned(forms.PathForm, request.GET)["path"]
    try:
        with reading(session.task, wake=False) as shell:
            content, media_type = read_picture(shell, path)
    except Unreadable as problem:
        raise Conflict(str(problem)) from problem
    headers = {
        "Content-Disposition": "attachment",
        "Content-Security-Policy": IMAGE_POLICY,
        "Cache-Control": "private, no-cache",
    }
    return HttpResponse(content, media_type, headers=headers)
