"""What the dialogs that commit show and send: Push, Merge and Open pull request."""

from typing import Any
from uuid import uuid4

from django.http import HttpResponse
from django.shortcuts import render

from tasks.commits.drafts import commit_draft, save_commit_draft
from tasks.core.selectors import rules_of
from tasks.models import Changeset, Task
from users.http import AuthenticatedRequest
from users.models import User

METHOD_LABELS = {
    "merge": "Keep its commits, with a merge commit",
    "squash": "Squash them into one commit",
    "rebase": "Rebase them onto the base",
    "fast-forward": "Fast-forward the base to them",
}


def commit_context(task: Task, user: User, *, whole: bool) -> dict[str, Any]:
    rules, changeset = rules_of(task.repository), Changeset.objects.filter(task=task).first()
    return {
        "task": task,
        "changeset": changeset,
        "unpushed": sum(not each.pushed for each in changeset.typed_commits) if changeset else 0,
        "commit": commit_draft(task, user, whole=whole),
        "rules": rules,
        "signs": rules.sign or user.signs_commits,
        "is_busy": task.claims.filter(turn__isnull=False).exists(),
        "whole": whole,
        "key": uuid4(),
    }


def commit_in(request: AuthenticatedRequest, task: Task, *, whole: bool) -> dict[str, Any]:
    """Read the message and the hooks option from a dialog's form.

    An edited message is saved as a draft, because a hook or the server may refuse the commit.
    """
    message = request.POST.get("message", "")
    if message.split() != request.POST.get("proposed", "").split():
        save_commit_draft(task, message, whole=whole, by=request.user)
    return {"message": message, "hooks": "hooks" in request.POST}


def draft_saved(request: AuthenticatedRequest, field: str, stored: str) -> HttpResponse:
    """Send the dialog its draft's new version. The status of `done()` would close the dialog."""
    context = {"name": field, "key": request.POST.get("key", ""), "stored": stored}
    return render(request, "commits/draft_version.html", context | {"is_update": True})
