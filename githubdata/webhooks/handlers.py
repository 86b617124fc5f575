"""What each event sets off. Deliveries come late, twice and out of order, so all but a pull
request's own are only a reason to ask GitHub. No handler waits out a rate limit.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from django.db import transaction

from foundry.core import events
from githubdata import payloads
from githubdata.client import GithubError
from githubdata.models import GithubRepository, PullRequest, Receipt
from githubdata.pulls import request_refresh, store_pull
from githubdata.selectors import watched_pulls
from githubdata.sync.state import queue_sync, refresh_installation


def pull_request(receipt: Receipt) -> None:
    if not (github := _repository(receipt)):
        return
    payload = receipt.payload["pull_request"]
    fields = payloads.pull_fields(payload)
    tied = github.pulls.filter(pk=payload["id"], updated_at=fields["updated_at"]).first()
    if tied is None:
        _refresh(github, pk=store_pull(github, payload).pk)
    elif _contradicts(fields, tied):
        # Two changes within one second: only GitHub knows which came last.
        request_refresh(tied)
    else:
        _refresh(github, pk=tied.pk)


def review(receipt: Receipt) -> None:
    _refresh(_repository(receipt), pk=receipt.payload["pull_request"]["id"])


def issue_comment(receipt: Receipt) -> None:
    # Issues and pull requests are numbered together, so an issue's number matches nothing.
    _refresh(_repository(receipt), number=receipt.payload["issue"]["number"])


def check(receipt: Receipt) -> None:
    # By commit, because for a fork these events name no pull request.
    sha = receipt.payload.get("sha") or receipt.payload[receipt.event]["head_sha"]
    _refresh(_repository(receipt), head_sha=sha)


def coverage(receipt: Receipt) -> None:
    if not (installation := receipt.installation):
        return
    if receipt.event == "installation":
        # Now, since the sync may be waiting out a rate limit. It reports any error.
        with suppress(GithubError):
            refresh_installation(installation)
    with transaction.atomic():
        events.emit("github.access_changed", installation, None, False)
        queue_sync(installation)


@transaction.atomic
def organization(receipt: Receipt) -> None:
    if installation := receipt.installation:
        user = receipt.payload.get("membership", {}).get("user") or {}
        events.emit("github.access_changed", installation, user.get("id"), False)
        if not user:
            queue_sync(installation)


@transaction.atomic
def authorization(receipt: Receipt) -> None:
    events.emit("github.access_changed", None, receipt.payload["sender"]["id"], True)


HANDLERS: dict[str, Callable[[Receipt], None]] = {
    "check_run": check,
    "check_suite": check,
    "github_app_authorization": authorization,
    "installation": coverage,
    "installation_repositories": coverage,
    "issue_comment": issue_comment,
    "organization": organization,
    "pull_request": pull_request,
    "pull_request_review": review,
    "pull_request_review_comment": review,
    "repository": coverage,
    "status": check,
}
# The parts of a payload that the handlers read.
PARTS = (
    "check_run",
    "check_suite",
    "issue",
    "membership",
    "pull_request",
    "repository",
    "sender",
    "sha",
)


def _repository(receipt: Receipt) -> GithubRepository | None:
    if not (installation := receipt.installation):
        return None
    covered = installation.repositories.filter(covered=True).select_related("repository")
    if not (github := covered.filter(pk=receipt.payload["repository"]["id"]).first()):
        queue_sync(installation)
    return github


def _refresh(github: GithubRepository | None, **which: Any) -> None:
    if github:
        for pull in watched_pulls().filter(repository=github, **which):
            request_refresh(pull)


def _contradicts(fields: payloads.Fields, pull: PullRequest) -> bool:
    return any(fields[name] != getattr(pull, name) for name in fields.keys() - {"mergeable_state"})
