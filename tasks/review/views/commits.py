from typing import Any
from uuid import UUID

from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_GET

from tasks.core.access import access_session
from tasks.review.changes import ChangedFile
from tasks.review.commits import MOST_COMMITS, changes_in, commit_named, commits_of
from tasks.review.sandbox import Unreadable
from tasks.review.views.lists import FILES_PER_PAGE
from users.http import AuthenticatedRequest


@require_GET
def commits(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    """The list of commits, or one of them with its files."""
    session = access_session(request.user, session_id)
    task, chosen = session.task, request.GET.get("commit", "")
    listed = commits_of(task)
    context: dict[str, Any] = {
        "session": session,
        "task": task,
        "commits": listed,
        "unpushed": sum(not commit.pushed for commit in listed),
        "most": MOST_COMMITS,
        "chosen": chosen,
    }
    if commit := commit_named(listed, chosen):
        position = listed.index(commit)
        context |= {
            "commit": commit,
            "position": position + 1,
            "older": listed[position - 1] if position else None,
            "newer": next(iter(listed[position + 1 :]), None),
            "pages_at": f"?tab=commits&commit={commit.sha}&commit_page=",
        }
        try:
            context["changes"] = found = changes_in(task, commit)
            files = [ChangedFile(change, None, commit.sha) for change in found.files]
            number = request.GET.get("commit_page")
            context["page"] = Paginator(files, FILES_PER_PAGE).get_page(number)
        except Unreadable as problem:
            context["problem"] = problem
    return render(request, "review/commits.html", context)
