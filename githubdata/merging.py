"""How a pull request can be merged, and the merges that go through a stack or a merge queue."""

from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import quote

from django.db import transaction
from django.utils import timezone

from foundry.core.text import one_line
from githubdata.client import (
    Client,
    GithubError,
    Payload,
    RateLimited,
    Unavailable,
    installation_client,
)
from githubdata.errors import optional
from githubdata.models import PullRequest
from githubdata.pulls import summaries
from githubdata.pulls.storing import lock_repository

# This needs GraphQL: REST's list of rules omits classic protection, which it shows only to admins.
PROTECTION = """
query ($id: ID!) {
  node(id: $id) {
    ... on PullRequest { isMergeQueueEnabled baseRef { refUpdateRule { requiresLinearHistory } } }
  }
}
"""
ENQUEUE = """
mutation ($id: ID!, $head: GitObjectID!) {
  enqueuePullRequest(input: {pullRequestId: $id, expectedHeadOid: $head}) { clientMutationId }
}
"""


@dataclass
class MergeTerms:
    methods: list[str]
    target: str  # the branch that gets the work: for a stack, the base of its bottom
    has_queue: bool = False
    queue_method: str = ""  # empty if GitHub does not say
    is_stacked: bool = False
    # The titles, by number, of the open pull requests that would be merged with this one.
    below: dict[int, str] = field(default_factory=dict)

    def allow_only(self, *methods: str) -> None:
        self.methods = [method for method in self.methods if method in methods]


@dataclass(frozen=True)
class MergeProgress:
    """`status` is pending, with a `request` to ask about; merged, with a `commit`; or enqueued."""

    status: str
    request: str = ""
    commit: str = ""


def terms_of(pull: PullRequest) -> MergeTerms:
    """The repository's merge methods less those that a rule forbids, and any queue or stack."""
    client = installation_client(pull.repository.installation)
    terms = MergeTerms(list(pull.repository.merge_methods), pull.base_ref)
    with optional():
        if stack := client.get(pull.path).get("stack"):
            terms.is_stacked, terms.target = True, stack["base"]["ref"]
    if terms.target != pull.base_ref:
        terms.below = _below(client, pull, stack["number"])
    with optional():
        for rule in client.pages(f"{pull.repository.path}/rules/branches/{quote(terms.target)}"):
            _apply(rule, terms)
    # If this query fails, GitHub still enforces the protection at the merge.
    with suppress(GithubError):
        node = client.graphql(PROTECTION, id=pull.node_id)["node"]
        terms.has_queue |= node["isMergeQueueEnabled"]
        if ((node["baseRef"] or {}).get("refUpdateRule") or {}).get("requiresLinearHistory"):
            terms.allow_only("squash", "rebase")
    return terms


def _apply(rule: Payload, terms: MergeTerms) -> None:
    parameters = rule.get("parameters") or {}
    if ruled := parameters.get("allowed_merge_methods"):
        terms.allow_only(*ruled)
    if rule["type"] == "required_linear_history":
        terms.allow_only("squash", "rebase")
    if rule["type"] == "merge_queue":
        terms.has_queue, terms.queue_method = True, parameters.get("merge_method", "").lower()


def _below(client: Client, pull: PullRequest, stack: int) -> dict[int, str]:
    """The open pull requests below this one. Follows the bases, as the API promises no order."""
    listed = client.get(f"{pull.repository.path}/stacks/{stack}")["pull_requests"]
    by_head = {each["head"]["ref"]: each for each in listed}
    below, base = {}, pull.base_ref
    while layer := by_head.pop(base, None):
        if layer["state"] == "open":
            below[layer["number"]] = one_line(layer["title"])
        base = layer["base"]["ref"]
    return dict(reversed(below.items()))


def asks_for_queue(refusal: GithubError) -> bool:
    """Whether a direct merge was refused because of a queue that the rules did not show."""
    return refusal.status in (403, 405, 422) and "merge queue" in str(refusal).lower()


def enqueue(client: Client, pull: PullRequest, *, sha: str) -> MergeProgress:
    """Add a pull request to the merge queue, which chooses the method and the message itself."""
    try:
        return _request(client, pull, sha=sha, merge_action="merge_queue")
    except GithubError as error:
        if error.status != 404:
            raise
    # Enterprise Server has merge queues but no asynchronous merges, so use GraphQL there.
    try:
        client.graphql(ENQUEUE, id=pull.node_id, head=sha)
    except GithubError as error:
        if "already in the queue" not in str(error).lower():
            raise
    return MergeProgress("enqueued")


def merge_stack(
    client: Client, pull: PullRequest, *, sha: str, method: str, message: str = ""
) -> MergeProgress:
    options = {"merge_action": "direct_merge", "merge_method": method, **commit_words(message)}
    return _request(client, pull, sha=sha, **options)


def commit_words(message: str) -> dict[str, str]:
    title, _, body = message.partition("\n")
    return {"commit_title": title, "commit_message": body.strip()} if message else {}


def progress_of(client: Client, pull: PullRequest, request: str) -> MergeProgress:
    return _progress(client.get(f"{pull.path}/merge-async/{quote(request)}"))


def _request(client: Client, pull: PullRequest, **options: str) -> MergeProgress:
    """Request a merge. A repeat returns the request that is already pending, queued or merged."""
    try:
        return _progress(client.put(f"{pull.path}/merge-async", **options))
    except (RateLimited, Unavailable):
        raise
    except GithubError as error:
        if not (details := error.body.get("details")):
            raise
        ours = {"expected_head_sha": options["sha"], "merge_method": options.get("merge_method")}
        if error.status == 409 and any(details.get(k) != v for k, v in ours.items() if v):
            text = f"GitHub is at work on another merge of {pull}. Wait for that one to end."
            raise GithubError(text, error.status) from None
        return _progress(error.body)


def _progress(result: Payload) -> MergeProgress:
    details = result["details"]
    if result["status"] == "failed":
        raise GithubError(f"GitHub refused: {details['message'].strip().rstrip('.')}.", 200, result)
    return MergeProgress(result["status"], details.get("uuid") or "", details.get("sha") or "")


@transaction.atomic
def note_enqueued(pull: PullRequest) -> None:
    lock_repository(pull.repository)
    # Set `refreshed_at`, so that a refresh which began earlier does not mark it as dropped.
    PullRequest.objects.filter(pk=pull.pk, state=PullRequest.State.OPEN).update(
        merge_queue=PullRequest.Queue.QUEUED, refreshed_at=timezone.now()
    )
    summaries.announce(pull, [])
