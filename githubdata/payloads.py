"""Turns GitHub's JSON into the fields of our models."""

from datetime import datetime
from operator import itemgetter
from typing import Any

from foundry.core.text import one_line, shorten, storable
from githubdata.client import Payload
from githubdata.models import Check, Comment, Installation, PullRequest

Fields = dict[str, Any]

LONGEST_TEXT = 65_536
LONGEST_URL = 2_000
MERGE_METHODS = {
    "merge": "allow_merge_commit",
    "squash": "allow_squash_merge",
    "rebase": "allow_rebase_merge",
}
# Any other conclusion is a failure. Actions reports a job past its time limit as "cancelled".
RUN_STATES = {
    "success": Check.State.SUCCESS,
    "neutral": Check.State.NEUTRAL,
    "skipped": Check.State.NEUTRAL,
}
STATUS_STATES = {
    "success": Check.State.SUCCESS,
    "failure": Check.State.FAILURE,
    "error": Check.State.FAILURE,
}


def installation_fields(payload: Payload) -> Fields:
    account, status = payload["account"], Installation.Status
    return {
        "account_id": account["id"],
        "account_login": login(account),
        "account_type": account.get("type", ""),
        "permissions": payload.get("permissions") or {},
        "status": status.SUSPENDED if payload.get("suspended_at") else status.ACTIVE,
    }


def merge_methods(repository: Payload) -> list[str]:
    """The allowed merge methods.

    If GitHub omits a setting it counts as allowed, until the merge.
    """
    return [method for method, setting in MERGE_METHODS.items() if repository.get(setting, True)]


def pull_fields(payload: Payload) -> Fields:
    head, base = payload["head"], payload["base"]
    source = head.get("repo") or {}
    asked = map(login, payload.get("requested_reviewers") or [])
    teams = (_text(team.get("name")) for team in payload.get("requested_teams") or [])
    fields = {
        "number": payload["number"],
        "node_id": payload["node_id"],
        "url": link(payload["html_url"]),
        "title": one_line(payload["title"]),
        "body": _text(payload.get("body")),
        "author_login": login(payload.get("user")),
        "state": PullRequest.State.MERGED if payload.get("merged_at") else payload["state"],
        "draft": bool(payload.get("draft")),
        "head_ref": _text(head["ref"]),
        "head_sha": head["sha"],
        "head_repository": source.get("full_name", ""),
        "is_fork": source.get("id") != base["repo"]["id"],
        "base_ref": _text(base["ref"]),
        "reviewers": sorted([*asked, *teams]),
        "updated_at": updated_at(payload),
    }
    if payload.get("mergeable_state"):  # Lists leave it out.
        fields["mergeable_state"] = payload["mergeable_state"]
    return fields


def current_runs(runs: list[Payload]) -> list[Payload]:
    """The check runs that count: for each app and name, those of the newest suite."""

    def check(run: Payload) -> tuple[int | None, str]:
        return (run.get("app") or {}).get("id"), run["name"]

    suites = {check(run): run.get("check_suite") for run in sorted(runs, key=itemgetter("id"))}
    return [run for run in runs if run.get("check_suite") == suites[check(run)]]


def is_job(run: Payload) -> bool:
    return (run.get("app") or {}).get("slug") == "github-actions"


def result_fields(payload: Payload) -> Fields:
    """The result fields of a check run or a workflow run."""
    status, conclusion = payload["status"], payload.get("conclusion") or ""
    if status == "waiting" or "action_required" in (status, conclusion):
        return {"state": Check.State.PENDING, "outcome": Check.Outcome.WAITING, "ended_at": None}
    if status != "completed":
        return {"state": Check.State.PENDING, "outcome": "", "ended_at": None}
    ended_at = payload.get("completed_at")
    return {
        "state": RUN_STATES.get(conclusion, Check.State.FAILURE),
        "outcome": conclusion if conclusion in Check.Outcome.values else "",
        "ended_at": ended_at and datetime.fromisoformat(ended_at),
    }


def run_fields(payload: Payload) -> Fields:
    output, said = payload.get("output") or {}, ("title", "summary")
    return result_fields(payload) | {
        "name": one_line(payload["name"]),
        "workflow": "",
        "summary": _text("\n\n".join(filter(None, dict.fromkeys(map(output.get, said))))),
        "url": link(payload.get("html_url")) or link(payload.get("details_url")),
        "has_log": is_job(payload),
    }


def status_fields(payload: Payload) -> Fields:
    return {
        "name": one_line(payload["context"]),
        "state": STATUS_STATES.get(payload["state"], Check.State.PENDING),
        "summary": _text(payload.get("description")),
        "url": link(payload.get("target_url")),
    }


def comment_fields(payload: Payload) -> Fields | None:
    """The fields of a comment or review. None for a review that is unsent or has no text."""
    verdict, body = payload.get("state", "").lower(), _text(payload.get("body"))
    if verdict == "pending" or (verdict == Comment.Verdict.COMMENTED and not body):
        return None
    fields = {
        "author_login": login(payload.get("user")),
        "author_is_bot": (payload.get("user") or {}).get("type") == "Bot",
        "body": body,
        "verdict": verdict if verdict in Comment.Verdict.values else "",
        "path": _text(payload.get("path")),
        "line": payload.get("line") or payload.get("original_line"),
        "diff_hunk": _text(payload.get("diff_hunk")),
        "outdated": _is_outdated(payload),
        "url": link(payload.get("html_url")),
        "created_at": datetime.fromisoformat(payload.get("submitted_at") or payload["created_at"]),
    }
    if "minimized" in payload:  # REST says this only of the conversation.
        minimized = payload["minimized"]
        fields["hidden"] = why_hidden(minimized.get("reason")) if minimized else ""
    return fields


def why_hidden(reason: str | None) -> str:
    return shorten(one_line(reason or "").lower().replace("_", "-"), 40) or "no reason given"


def _is_outdated(comment: Payload) -> bool:
    """Whether a push has changed the comment's line. A comment on a whole file has no line."""
    had_line = comment.get("original_line") and comment.get("subject_type") != "file"
    return bool(had_line) and comment.get("line") is None


def updated_at(payload: Payload) -> datetime:
    return datetime.fromisoformat(payload["updated_at"])


def login(account: Payload | None) -> str:
    """GitHub itself calls a deleted account "ghost"."""
    return shorten(one_line((account or {}).get("login") or "ghost"), 200)


def _text(value: str | None) -> str:
    return shorten(storable(value or ""), LONGEST_TEXT)


def link(url: str | None) -> str:
    """Keep only a plain web URL. Whoever reports a check chooses it, and pages link to it."""
    usable = url and url.startswith(("https://", "http://")) and len(url) <= LONGEST_URL
    return _text(url) if usable else ""
