"""GraphQL, for what REST does not show. The types are a part of GitHub's public schema."""

from graphql import GraphQLError, build_schema, graphql_sync

from tests.support.github.rest_accounts import found
from tests.support.github.routing import Refusal

SCHEMA = build_schema("""
scalar BigInt
scalar GitObjectID
enum PullRequestState { OPEN CLOSED MERGED }
interface Node { id: ID! }
interface Minimizable { isMinimized: Boolean!, minimizedReason: String }
type PageInfo { hasNextPage: Boolean!, endCursor: String }

type IssueComment implements Minimizable {
  fullDatabaseId: BigInt, isMinimized: Boolean!, minimizedReason: String
}
type PullRequestReview implements Minimizable {
  fullDatabaseId: BigInt, isMinimized: Boolean!, minimizedReason: String
}
type PullRequestReviewComment implements Minimizable {
  fullDatabaseId: BigInt, isMinimized: Boolean!, minimizedReason: String
}
type PullRequestReviewThread {
  isResolved: Boolean!
  comments(first: Int, after: String): PullRequestReviewCommentConnection!
}
type IssueCommentConnection { nodes: [IssueComment], pageInfo: PageInfo! }
type PullRequestReviewConnection { nodes: [PullRequestReview], pageInfo: PageInfo! }
type PullRequestReviewCommentConnection { nodes: [PullRequestReviewComment], pageInfo: PageInfo! }
type PullRequestReviewThreadConnection { nodes: [PullRequestReviewThread], pageInfo: PageInfo! }

type RefUpdateRule { requiresLinearHistory: Boolean! }
type Ref { refUpdateRule: RefUpdateRule }
type MergeQueueEntry { position: Int! }
type PullRequest implements Node {
  id: ID!
  number: Int!
  state: PullRequestState!
  isDraft: Boolean!
  isInMergeQueue: Boolean!
  isMergeQueueEnabled: Boolean!
  baseRef: Ref
  comments(first: Int, after: String): IssueCommentConnection!
  reviews(first: Int, after: String): PullRequestReviewConnection
  reviewThreads(first: Int, after: String): PullRequestReviewThreadConnection!
}
type Query { node(id: ID!): Node }

input MarkPullRequestReadyForReviewInput { pullRequestId: ID! }
type MarkPullRequestReadyForReviewPayload { clientMutationId: String, pullRequest: PullRequest }
input EnqueuePullRequestInput { pullRequestId: ID!, expectedHeadOid: GitObjectID }
type EnqueuePullRequestPayload { clientMutationId: String, mergeQueueEntry: MergeQueueEntry }
type Mutation {
  markPullRequestReadyForReview(
    input: MarkPullRequestReadyForReviewInput!
  ): MarkPullRequestReadyForReviewPayload
  enqueuePullRequest(input: EnqueuePullRequestInput!): EnqueuePullRequestPayload
}
""")
ERROR_TYPES = {403: "FORBIDDEN", 404: "NOT_FOUND"}


def answer(github, request):
    """Like GitHub, it reports a refusal with the status 200."""
    root, body = Root(github, request.token), request.body
    result = graphql_sync(SCHEMA, body["query"], root, variable_values=body.get("variables"))
    errors = []
    for error in result.errors or []:
        if isinstance(refusal := error.original_error, Refusal):
            kind = ERROR_TYPES.get(refusal.answer.status, "UNPROCESSABLE")
            errors.append({"type": kind, "message": str(refusal)})
        else:
            github.violations.append(f"GraphQL: {error}")
            errors.append({"message": error.message})
    return {"data": result.data} | ({"errors": errors} if errors else {})


class Root:
    def __init__(self, github, token):
        self.github, self.token = github, token

    def node(self, info, id):
        return self._shown(self._pull(id, "pull_requests:read"))

    def markPullRequestReadyForReview(self, info, input):
        pull = self._pull(input["pullRequestId"], "pull_requests:write")
        if self.token.user is not pull.author:
            self.github.authorize(self.token, pull.repository, "contents:write")
        if pull.draft:
            self.github.mark_ready(pull, by=self.token.user or self.github.bot)
        return {"pullRequest": self._shown(pull)}

    def enqueuePullRequest(self, info, input):
        pull = self._pull(input["pullRequestId"], "contents:write")
        if input.get("expectedHeadOid", pull.head_sha) != pull.head_sha:
            raise Refusal(422, "Head branch was modified.")
        if pull.enqueued_by:
            raise Refusal(422, "Pull request is already in the queue")
        self.github.enqueue(pull, by=self.token.user or self.github.bot)
        return {"mergeQueueEntry": {"position": 1}}

    def _pull(self, node, needs):
        everywhere = (pull for each in self.github.repositories for pull in each.pulls.values())
        pull = found(next((pull for pull in everywhere if pull.node_id == node), None))
        self.github.authorize(self.token, pull.repository, needs)
        return pull

    def _shown(self, pull):
        def remarks(payloads):
            return _connection(
                {
                    "fullDatabaseId": str(each["id"]),
                    "isMinimized": each["id"] in pull.hidden,
                    "minimizedReason": pull.hidden.get(each["id"]),
                }
                for each in payloads
            )

        threads = {}
        for comment in pull.review_comments:
            threads.setdefault(comment.get("in_reply_to_id", comment["id"]), []).append(comment)
        protections = {rule["type"] for rule in pull.repository.protections.get(pull.base, [])}
        protection = {"requiresLinearHistory": "required_linear_history" in protections}
        return {
            "__typename": "PullRequest",
            "id": pull.node_id,
            "number": pull.number,
            "state": "MERGED" if pull.merged_at else pull.state.upper(),
            "isDraft": pull.draft,
            "isInMergeQueue": bool(pull.enqueued_by),
            "isMergeQueueEnabled": bool(self.github.rule_for(pull, "merge_queue")),
            "baseRef": {"refUpdateRule": protection if protections else None},
            "comments": remarks(pull.comments),
            "reviews": remarks(pull.reviews),
            "reviewThreads": _connection(
                {"isResolved": first in pull.resolved, "comments": remarks(comments)}
                for first, comments in threads.items()
            ),
        }


def _connection(nodes):
    nodes = list(nodes)

    def page(info, first=None, after=None):
        if not first or first > 100:
            raise GraphQLError("A connection needs a `first` of at most 100.")
        start = int(after or 0)
        end = start + len(shown := nodes[start : start + first])
        place = {"hasNextPage": end < len(nodes), "endCursor": str(end) if shown else None}
        return {"nodes": shown, "pageInfo": place}

    return page
