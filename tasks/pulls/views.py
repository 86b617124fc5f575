"""The Checks tab, and the dialogs and buttons of a task's pull request."""

from dataclasses import replace
from typing import Any
from uuid import UUID

from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_GET, require_http_methods, require_POST

from githubdata import merging
from githubdata.client import GithubError
from githubdata.models import PullRequest
from organizations.access import access_repository, can_write
from organizations.models import TaskSummary
from tasks.commits import pull_drafts
from tasks.core import pull_requests
from tasks.core.access import access_session, access_task, is_on_github, may_execute
from tasks.core.pull_requests import (
    STATES,
    allowed_bots,
    changed_since_push,
    follow_up_of,
    is_ignored_bot,
    require_open_pull,
)
from tasks.core.responses import done
from tasks.core.selectors import task_pull
from tasks.operations import open_pull
from tasks.operations.dialogs import METHOD_LABELS, commit_context, commit_in, draft_saved
from tasks.operations.ready import mark_ready
from tasks.pulls import bots
from tasks.pulls.auto_fix import MOST_ROUNDS, request_fix, start_fixing, stop_fixing
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.freshness import catch_up_changes
from users.http import AuthenticatedRequest

SHOWN_CHECKS = 200
SHOWN_COMMENTS = 100
WORST_FIRST = ["failure", "pending", "success", "neutral"]


@require_http_methods(["GET", "POST"])
def propose(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    if request.method == "GET":
        try_refresh_changes(task)
        context = commit_context(task, request.user, whole=False)
        context["proposal"] = pull_drafts.proposal_for(task, request.user)
        return render(request, "pulls/proposal.html", context)
    title, body = request.POST.get("title", ""), request.POST.get("body", "")
    draft, commit = "draft" in request.POST, commit_in(request, task, whole=False)
    open_pull.open_pull(task, title=title, body=body, draft=draft, **commit, by=request.user)
    return done()


@require_POST
def keep_proposal(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task, sent = access_task(request.user, task_id), request.POST
    title, body, replaces = sent.get("title", ""), sent.get("body", ""), sent.get("pull_version")
    stored = pull_drafts.save_pull_draft(task, title, body, replaces=replaces, by=request.user)
    return draft_saved(request, "pull_version", stored)


def number_in(request: AuthenticatedRequest) -> int | None:
    """The number of the pull request that the page showed."""
    try:
        return int(request.POST["number"]) if "number" in request.POST else None
    except ValueError:
        raise ValidationError("A pull request is named by its number.") from None


def below_in(request: AuthenticatedRequest) -> list[int]:
    """The lower pull requests of a stack that the person agreed to merge too."""
    try:
        return [int(number) for number in request.POST.getlist("below")]
    except ValueError:
        raise ValidationError("A pull request is named by its number.") from None


@require_POST
def ready(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    mark_ready(task, number=number_in(request), by=request.user)
    return done()


@require_GET
def merge_form(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    """The dialog gets no live updates, so the person agrees to the head that it first showed."""
    task = access_task(request.user, task_id)
    pull = require_open_pull(task)
    try:
        terms = merging.terms_of(pull)
    except GithubError:
        # The merge itself reads the rules again.
        terms = merging.MergeTerms(pull.repository.merge_methods, pull.base_ref)
    methods = [] if terms.has_queue else list(terms.methods)
    # A fast-forward gives the same linear history as a rebase, so it is offered with rebase.
    if "rebase" in methods and not terms.is_stacked:
        methods.append("fast-forward")
    catch_up_changes(task)
    context: dict[str, Any] = commit_context(task, request.user, whole=True)
    context |= {
        "pull": pull,
        "terms": terms,
        "methods": [pair for pair in METHOD_LABELS.items() if pair[0] in methods],
        "states": set(pull.checks.values_list("state", flat=True)),
        "changed_since_push": changed_since_push(task),
    }
    if not (commit := context["commit"]).is_typed:
        body = commit.message.partition("\n")[2] if context["changeset"] else ""
        context["commit"] = replace(commit, message=f"{pull.title} ({pull})\n{body}".strip())
    return render(request, "pulls/merge.html", context)


@require_POST
def refresh(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    pull_requests.request_pull_refresh(access_task(request.user, task_id))
    return done()


@require_GET
def checks(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    task = session.task
    context: dict[str, object] = {"session": session, "task": task}
    if is_on_github(task) and (pull := task_pull(task)):
        follow_up = follow_up_of(task)
        may_fix = may_execute(request.user) and pull.state == STATES.OPEN and not task.archived_at
        every_check = sorted(pull.checks.all(), key=lambda check: WORST_FIRST.index(check.state))
        comments = list(pull.comments.reverse()[:SHOWN_COMMENTS])[::-1]
        allowed = allowed_bots(task.repository_id)
        ignored = {each.author_login for each in comments if is_ignored_bot(each, allowed)}
        context |= {
            "pull": pull,
            "follow_up": follow_up,
            "trouble": _trouble(pull) or follow_up.trouble,
            "checks": every_check[:SHOWN_CHECKS],
            "more_checks": max(len(every_check) - SHOWN_CHECKS, 0),
            "comments": comments,
            "allowed_bots": allowed,
            "ignored_bots": sorted(ignored) if follow_up.fixer else [],
            "earlier_comments": max(pull.comments.count() - SHOWN_COMMENTS, 0),
            "may_fix": may_fix,
            "may_push": not task.fork_ref and can_write(request.user, task.repository),
            "most_rounds": MOST_ROUNDS,
        }
    elif is_on_github(task):
        context["unlinked_pull"] = TaskSummary.objects.get(pk=task.pk).pull_number
    return render(request, "pulls/checks.html", context)


def _trouble(pull: PullRequest) -> str:
    repository, installation = pull.repository, pull.repository.installation
    if installation.sync_state == installation.Sync.WAITING:
        return "GitHub’s rate limit is used up for now."
    return repository.problem or repository.sync_error or installation.sync_error


@require_POST
def fix(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    try:
        checks = [int(value) for value in request.POST.getlist("check")]
        comments = [int(value) for value in request.POST.getlist("comment")]
    except ValueError:
        raise ValidationError("Checks and comments are named by number.") from None
    request_fix(session, checks=checks, comments=comments, by=request.user)
    return done()


@require_POST
def auto_fix(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    if request.POST.get("on") == "yes":
        start_fixing(session, by=request.user)
    else:
        stop_fixing(session.task, by=request.user)
    return done()


@require_POST
def review_bots(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    change = bots.disallow_bot if request.POST.get("allowed") == "no" else bots.allow_bot
    change(repository, request.POST.get("name", ""), by=request.user)
    return done()
