"""Refreshes one pull request, with its checks, reviews and comments if it has a real task."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TypeVar
from urllib.parse import quote

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from githubdata import payloads
from githubdata.client import Client, GithubError, Payload, RateLimited, installation_client
from githubdata.models import Check, Comment, PullRequest
from githubdata.payloads import Fields
from githubdata.pulls import changes, summaries
from githubdata.pulls.checks import combine
from githubdata.pulls.marks import Marks, read_marks
from githubdata.pulls.storing import lock_repository, store_pull
from githubdata.queueing import enqueue_once
from githubdata.selectors import reachable, watched_pulls
from githubdata.shapes import ETags

Row = TypeVar("Row", Check, Comment)

# Marks are read on a timer: GraphQL has no ETags, and no webhook reports a hidden comment.
MARKS_LAST = timedelta(minutes=10)


@dataclass
class Findings:
    """The lists that have changed: by kind, then by GitHub's id."""

    began_at: datetime
    etags: dict[str, ETags]
    checks: dict[str, dict[int, Fields]] = field(default_factory=dict)
    comments: dict[str, dict[int, Fields]] = field(default_factory=dict)
    marks: Marks | None = None


def request_refresh(pull: PullRequest) -> None:
    enqueue_once("github.refresh_pull", f"github:pull:{pull.pk}", pull_id=pull.pk)


def refresh_pull(pull: PullRequest, *, with_marks: bool = False) -> None:
    """Updates `pull` in place too. If nothing has changed, it uses none of REST's quota.

    `with_marks` reads what only GraphQL shows, even if that is not due.
    """
    pull.refresh_from_db()
    pull.repository = repository = reachable(pull.repository.repository)
    client, began_at = installation_client(repository.installation), timezone.now()
    payload, etags = client.get_if_changed(pull.path, pull.etags.get("pull", {}))
    current = store_pull(repository, payload) if payload else pull
    if watched_pulls().filter(pk=pull.pk).exists():
        findings = Findings(began_at, {**current.etags, "pull": etags})
        _fetch_checks(client, current, findings)
        _fetch_comments(client, current, findings)
        if with_marks or payload or findings.comments or _marks_are_due(current):
            findings.marks = read_marks(client, current)
        if payload or findings.checks or findings.comments or findings.marks:
            _store(current, findings)
    pull.refresh_from_db()


def _marks_are_due(pull: PullRequest) -> bool:
    if pull.merge_queue == PullRequest.Queue.QUEUED:
        return True
    is_recent = pull.marks_read_at and pull.marks_read_at > timezone.now() - MARKS_LAST
    return not is_recent and pull.comments.exists()


def _fetch_checks(client: Client, pull: PullRequest, findings: Findings) -> None:
    commit = f"{pull.repository.path}/commits/{pull.head_sha}"
    # Read workflows first, so that all jobs of a finished workflow are in the list read after it.
    paths: dict[str, str] = {
        Check.Kind.WORKFLOW: f"{pull.repository.path}/actions/runs?head_sha={pull.head_sha}",
        Check.Kind.RUN: f"{commit}/check-runs",
    }
    lists = {kind: _changed(client, path, kind, findings) for kind, path in paths.items()}
    if any(items is not None for items in lists.values()):
        # The two lists are combined, so if one changed, read the other too. A forbidden one has no
        # ETags.
        for kind, path in paths.items():
            if lists[kind] is None and findings.etags.get(kind):
                del findings.etags[kind]
                lists[kind] = _changed(client, path, kind, findings)
        if (runs := lists[Check.Kind.RUN]) is not None:
            findings.checks |= combine(runs, lists[Check.Kind.WORKFLOW] or [])
    kind = Check.Kind.STATUS
    if (items := _changed(client, f"{commit}/status", kind, findings)) is not None:
        findings.checks[kind] = {item["id"]: payloads.status_fields(item) for item in items}


def _fetch_comments(client: Client, pull: PullRequest, findings: Findings) -> None:
    can_write: dict[str, bool] = {}
    for kind, path in (
        (Comment.Kind.ISSUE, f"{pull.repository.path}/issues/{pull.number}/comments"),
        (Comment.Kind.REVIEW, f"{pull.path}/reviews"),
        (Comment.Kind.INLINE, f"{pull.path}/comments"),
    ):
        if (items := _changed(client, path, f"{kind} comments", findings)) is None:
            continue
        found = {item["id"]: fields for item in items if (fields := payloads.comment_fields(item))}
        known = set(pull.comments.filter(kind=kind).values_list("github_id", flat=True))
        for github_id in found.keys() - known:
            if found[github_id]["author_is_bot"]:
                continue  # GitHub answers the question only for people.
            author = found[github_id]["author_login"]
            if author not in can_write:
                can_write[author] = _can_write(client, pull, author)
            found[github_id]["author_can_write"] = can_write[author]
        findings.comments[kind] = found


def _changed(client: Client, path: str, kind: str, findings: Findings) -> list[Payload] | None:
    try:
        items, findings.etags[kind] = client.list_if_changed(path, findings.etags.get(kind, {}))
    except GithubError as error:
        if _is_refusal(error):
            return None  # The App may lack this one permission. What is stored stays.
        raise
    return items


def _can_write(client: Client, pull: PullRequest, login: str) -> bool:
    # A comment's `author_association` will not do: a member may have read access only.
    try:
        answer = client.get(f"{pull.repository.path}/collaborators/{quote(login)}/permission")
    except GithubError as error:
        if _is_refusal(error):
            return False
        raise
    return answer["permission"] in ("admin", "write")


def _is_refusal(error: GithubError) -> bool:
    return error.status in (403, 404) and not isinstance(error, RateLimited)


@transaction.atomic
def _store(seen: PullRequest, findings: Findings) -> None:
    lock_repository(seen.repository)
    pull = PullRequest.objects.get(pk=seen.pk)
    if pull.refreshed_at and pull.refreshed_at > findings.began_at:
        return  # A refresh that began later has overtaken this one.
    added, changed = [], not pull.refreshed_at
    for kind, comments in findings.comments.items():
        new, differed = _replace(pull.comments.all(), pull, kind, comments)
        added += new
        changed |= differed
    queue_before = pull.merge_queue
    if findings.marks:
        changed |= _mark(pull, findings.marks)
        pull.marks_read_at = findings.began_at
    hidden = set(pull.comments.exclude(hidden="").values_list("pk", flat=True)) if added else set()
    found = [changes.of_comment(comment) for comment in added if comment.pk not in hidden]
    if pull.merge_queue != queue_before and pull.merge_queue == PullRequest.Queue.DROPPED:
        found.append(changes.of_leaving_queue(pull))
    if pull.head_sha == seen.head_sha:
        for kind, checks in findings.checks.items():
            _drop_rerun_failures(pull, kind, checks)
            changed |= _replace(pull.checks.all(), pull, kind, checks)[1]
        found += _new_failure(pull)
        pull.etags = findings.etags
    is_history, pull.refreshed_at = not pull.refreshed_at, findings.began_at
    pull.save(update_fields=["etags", "failed_sha", "refreshed_at", "marks_read_at", "merge_queue"])
    if changed:
        summaries.announce(pull, [] if is_history else found)


def _mark(pull: PullRequest, marks: Marks) -> bool:
    """Apply the marks, and return whether anything changed. The caller saves `pull`."""
    before, changed = pull.merge_queue, 0
    # A pull request that the queue has just merged has left it too, but was not dropped.
    if pull.state == PullRequest.State.OPEN and marks.is_open:
        dropped = before and PullRequest.Queue.DROPPED
        pull.merge_queue = PullRequest.Queue.QUEUED if marks.is_queued else dropped
    for comment in pull.comments.only("pull", "kind", "github_id", "hidden", "resolved"):
        fields = marks.comments.get((comment.kind, comment.github_id), {})
        if summaries.differs(comment, fields):
            changed += pull.comments.filter(pk=comment.pk).update(**fields)
    return bool(changed) or pull.merge_queue != before


def _drop_rerun_failures(pull: PullRequest, kind: str, found: dict[int, Fields]) -> None:
    """Delete the failed checks that were rerun under the same id. Tasks track failures by row."""
    for check in pull.checks.filter(kind=kind, state=Check.State.FAILURE):
        if fields := found.get(check.github_id):
            ended_again = check.ended_at and check.ended_at != fields.get("ended_at")
            if ended_again or fields["state"] != check.state:
                check.delete()


def _replace(
    rows: QuerySet[Row], pull: PullRequest, kind: str, found: dict[int, Fields]
) -> tuple[list[Row], bool]:
    """Make the rows of one kind match a list.

    Returns the new rows, and whether anything changed.
    """
    stored = {row.github_id: row for row in rows.filter(kind=kind)}
    added, changed = [], 0
    for github_id, fields in found.items():
        if (row := stored.pop(github_id, None)) is None:
            added.append(rows.create(pull=pull, kind=kind, github_id=github_id, **fields))
        elif summaries.differs(row, fields):
            changed += rows.filter(pk=row.pk).update(**fields)
    rows.filter(pk__in=[row.pk for row in stored.values()]).delete()
    return added, bool(added or changed or stored)


def _new_failure(pull: PullRequest) -> list[changes.PullChange]:
    checks = list(pull.checks.all())
    failed = [check for check in checks if check.state == Check.State.FAILURE]
    finished = not any(check.is_running for check in checks)
    if not (failed and finished) or pull.failed_sha == pull.head_sha:
        return []
    pull.failed_sha = pull.head_sha
    return [changes.of_failure(pull, failed)]
