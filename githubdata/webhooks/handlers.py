"""The handler of each webhook event.

Deliveries come late, twice and out of order. So only a pull request's own payload is stored, and
other events just queue a refresh from GitHub. No handler waits for a rate limit.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from django.db import transaction

from foundry.core import events
from githubdata import payloads
from githubdata.client import GithubError
from githubdata.models import GithubRepository, PullRequest, Receipt
from githubdata.pulls import request_refresh, store_pull
from githubdata.selectors import watched_pulls
from githubdata.shapes import Delivery
from githubdata.sync.state import queue_sync, refresh_installation

Part = TypeVar("Part")


def pull_request(receipt: Receipt) -> None:
    if not (github := _repository(receipt)):
        return
    payload = _required(_body(receipt).pull_request)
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
    _refresh(_repository(receipt), pk=_required(_body(receipt).pull_request)["id"])


def issue_comment(receipt: Receipt) -> None:
    # Issues and pull requests are numbered together, so an issue's number matches nothing.
    _refresh(_repository(receipt), number=_required(_body(receipt).issue).number)


def check(receipt: Receipt) -> None:
    # Match by commit, because for a fork these events name no pull request.
    body = _body(receipt)
    sha = body.sha or _required(body.check_run or body.check_suite).head_sha
    _refresh(_repository(receipt), head_sha=sha)


def coverage(receipt: Receipt) -> None:
    if not (installation := receipt.installation):
        return
    if receipt.event == "installation":
        # Refresh now, because the sync may be waiting for a rate limit. The sync reports any error.
        with suppress(GithubError):
            refresh_installation(installation)
    with transaction.atomic():
        events.emit("github.access_changed", installation, None, False)
        queue_sync(installation)


@transaction.atomic
def organization(receipt: Receipt) -> None:
    if installation := receipt.installation:
        membership = _body(receipt).membership
        user = membership.user if membership else None
        events.emit("github.access_changed", installation, user.id if user else None, False)
        if not user:
            queue_sync(installation)


@transaction.atomic
def authorization(receipt: Receipt) -> None:
    events.emit("github.access_changed", None, _required(_body(receipt).sender).id, True)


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
PARTS = tuple(Delivery.model_fields)


def _body(receipt: Receipt) -> Delivery:
    return Delivery.load(receipt.payload)


def _required(part: Part | None) -> Part:
    if part is None:
        raise ValueError("The delivery lacks a part that GitHub sends with this event.")
    return part


def _repository(receipt: Receipt) -> GithubRepository | None:
    if not (installation := receipt.installation):
        return None
    covered = installation.repositories.filter(covered=True).select_related("repository")
    if not (github := covered.filter(pk=_required(_body(receipt).repository).id).first()):
        queue_sync(installation)
    return github


def _refresh(github: GithubRepository | None, **which: Any) -> None:
    if github:
        for pull in watched_pulls().filter(repository=github, **which):
            request_refresh(pull)


def _contradicts(fields: payloads.Fields, pull: PullRequest) -> bool:
    return any(fields[name] != getattr(pull, name) for name in fields.keys() - {"mergeable_state"})
