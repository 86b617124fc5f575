"""The Changes tab, its file finder, and the Files tab."""

import re
from contextlib import suppress
from typing import Any
from urllib.parse import urlencode
from uuid import UUID

from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_GET

from tasks import git
from tasks.core.access import access_session
from tasks.git.files import SUBMODULE, SYMLINK
from tasks.models import Changeset, LastMerge, Task, Turn
from tasks.review import browsing
from tasks.review.actions import may_comment
from tasks.review.blobs import image_format
from tasks.review.changes import (
    ChangedFile,
    changes_from,
    changes_of,
    element_id,
    turn_with_checkpoints,
    turns_with_changes,
)
from tasks.review.forms import LONGEST_PATH
from tasks.review.sandbox import Unreadable, reading
from tasks.review.viewed import viewed_paths
from tasks.review.views.contents import LINES_PER_PAGE
from tasks.transcript.masking import with_masked_text
from users.http import AuthenticatedRequest

FILES_PER_PAGE = 100
ITEMS_PER_PAGE = 500
LONGEST_FILTER = 200
CITED = re.compile(r"([0-9]{1,9})(-[0-9]{1,9})?")


@require_GET
def changes(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    task = session.task
    context: dict[str, Any] = {
        "session": session,
        "task": task,
        "turns": with_masked_text(task, turns_with_changes(task)),
        "may_act": may_comment(request.user, session),
    }
    try:
        context["turn"] = turn = _chosen_turn(request, task)
        found, merge = _shown(task, turn)
    except Unreadable as problem:
        return render(request, "review/changes.html", context | {"problem": problem})
    context["merge"] = merge
    if not turn:
        stored = Changeset.objects.filter(task=task).values_list("left_out", flat=True)
        context["left_out"] = stored.first()
    if found:
        viewed = set() if turn or merge else viewed_paths(request.user, task, found.files)
        files = [
            ChangedFile(change, turn, merge.commit if merge else "", change.path in viewed)
            for change in found.files
        ]
        paths = [change.path for change in found.files]
        number: int | str | None = request.GET.get("page")
        if (wanted := request.GET.get("file")) in paths:
            number = paths.index(wanted) // FILES_PER_PAGE + 1
        context |= {
            "changes": found,
            "viewed": len(viewed),
            "page": Paginator(files, FILES_PER_PAGE).get_page(number),
            "pages_at": f"?turn={turn.pk}&page=" if turn else "?page=",
            "size": {
                "additions": sum(change.additions for change in found.files),
                "deletions": sum(change.deletions for change in found.files),
            },
        }
    return render(request, "review/changes.html", context)


@require_GET
def find(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    """List the changed files that match the typed filter."""
    task = access_session(request.user, session_id).task
    turn, files = None, {}
    with suppress(Unreadable):
        if found := _shown(task, turn := _chosen_turn(request, task))[0]:
            files = {change.path: change for change in found.files}
    paths = browsing.matching(files, request.GET.get("q", "")[:LONGEST_FILTER])
    context = {
        "turn": turn,
        "found": [files[path] for path in paths],
        "most": browsing.MOST_MATCHES,
    }
    return render(request, "review/found.html", context)


def _shown(task: Task, turn: Turn | None) -> tuple[git.Changes | None, LastMerge | None]:
    """Return the changes to show, and the merge if they are a merge's.

    A merged task has no changes, so the pane shows what was merged until work continues.
    """
    found = changes_of(task, turn)
    if turn or not task.merged_at or (found and found.files):
        return found, None
    merge = LastMerge.objects.filter(task=task).first()
    return changes_from(merge) if merge else found, merge


def _chosen_turn(request: AuthenticatedRequest, task: Task) -> Turn | None:
    if not (chosen := request.GET.get("turn")):
        return None
    with suppress(ValueError):
        if turn := turn_with_checkpoints(task, UUID(chosen)):
            return with_masked_text(task, [turn])[0]
    raise Unreadable("This task has no such turn, or it has no checkpoint.", "gone")


@require_GET
def files(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    task = session.task
    path = request.GET.get("path", "")[:LONGEST_PATH].strip("/")
    typed = request.GET.get("q", "")[:LONGEST_FILTER].strip()
    context: dict[str, Any] = {"session": session, "task": task, "path": path, "typed": typed}
    tree_id = Changeset.objects.filter(task=task).values_list("new", flat=True).first()
    if not tree_id:
        return render(request, "review/files.html", context)
    try:
        tree = browsing.read_tree(task, tree_id)
        if path not in tree and image_format(path) and "\0" not in path and not typed:
            # An answer may show an image that git ignores.
            with reading(task) as shell:
                context["ignored_image"] = not shell.run(["test", "-f", f"./{path}"]).code
    except Unreadable as problem:
        return render(request, "review/files.html", context | {"problem": problem})

    context |= {"listed": True, "trail": [] if typed else browsing.breadcrumbs_to(path)}
    if path in tree and not typed:
        mode, blob = tree[path]
        part = request.GET.get("part", "")[:9]
        if (cited := CITED.fullmatch(request.GET.get("line", ""))) and not part:
            part = str(max(int(cited[1]) - 1, 0) // LINES_PER_PAGE + 1)
        query = {"path": path, "blob": blob, "mode": mode, "part": part}
        context["file"] = {
            "id": element_id("content", path, part),
            "cited": cited[0] if cited else "",
            "query": urlencode(query),
            "commit": blob if mode == SUBMODULE else "",
            "editable": may_comment(request.user, session)
            and mode not in (SUBMODULE, SYMLINK)
            and image_format(path) in ("", "svg"),
        }
    elif typed:
        items = [
            browsing.Item(each, each, tree[each][0]) for each in browsing.matching(tree, typed)
        ]
        context |= {"page": Paginator(items, ITEMS_PER_PAGE).page(1), "most": browsing.MOST_MATCHES}
    else:
        pages = Paginator(browsing.items_in(tree, path), ITEMS_PER_PAGE)
        context |= {
            "page": pages.get_page(request.GET.get("part")),
            "pages_at": browsing.paging_query(path),
        }
    return render(request, "review/files.html", context)
