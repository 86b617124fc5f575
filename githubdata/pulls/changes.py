"""What has happened to a pull request, found by comparing it with what was stored."""

from dataclasses import dataclass
from enum import StrEnum

from githubdata.models import Check, Comment, PullRequest

State = PullRequest.State

VERBS: dict[str, str] = {
    Comment.Verdict.APPROVED: "approved",
    Comment.Verdict.CHANGES_REQUESTED: "requested changes on",
}


@dataclass(frozen=True)
class PullChange:
    class Kind(StrEnum):
        MERGED = "merged"
        CLOSED = "closed"
        REOPENED = "reopened"
        FOLLOWED = "followed"  # The task's pull request had ended, and this is its next.
        REVIEW_REQUESTED = "review_requested"
        COMMENTED = "commented"
        CHECKS_FAILED = "checks_failed"
        HEAD_MOVED = "head_moved"
        RETARGETED = "retargeted"
        DEQUEUED = "dequeued"

    kind: Kind
    text: str
    comment: Comment | None = None


def of_state(pull: PullRequest) -> PullChange:
    kind = PullChange.Kind.REOPENED if pull.state == State.OPEN else PullChange.Kind(pull.state)
    return PullChange(kind, f"Pull request {pull} was {kind}")


def of_change(before: PullRequest, pull: PullRequest) -> list[PullChange]:
    news = []
    if pull.head_sha != before.head_sha:
        news.append(PullChange(PullChange.Kind.HEAD_MOVED, f"Pull request {pull} has new commits"))
    if pull.base_ref != before.base_ref:
        news.append(
            PullChange(
                PullChange.Kind.RETARGETED, f"Pull request {pull} is now into {pull.base_ref}"
            )
        )
    if asked := ", ".join(name for name in pull.reviewers if name not in before.reviewers):
        news.append(
            PullChange(PullChange.Kind.REVIEW_REQUESTED, f"Review of {pull} requested from {asked}")
        )
    if pull.state != before.state:
        news.append(of_state(pull))
    return news


def of_leaving_queue(pull: PullRequest) -> PullChange:
    return PullChange(PullChange.Kind.DEQUEUED, f"{pull} left the merge queue without being merged")


def of_comment(comment: Comment) -> PullChange:
    verb = VERBS.get(comment.verdict, "commented on")
    return PullChange(
        PullChange.Kind.COMMENTED, f"{comment.author_login} {verb} {comment.pull}", comment
    )


def of_failure(pull: PullRequest, failed: list[Check]) -> PullChange:
    names = ", ".join(check.name for check in failed)
    return PullChange(PullChange.Kind.CHECKS_FAILED, f"Checks failed on {pull}: {names}")
