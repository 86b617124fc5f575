"""What only GraphQL shows: hidden comments, resolved threads, and a place in the merge queue."""

from dataclasses import dataclass, field

from githubdata import payloads
from githubdata.client import Client, GithubError, Payload
from githubdata.models import Comment, PullRequest
from githubdata.payloads import Fields

MOST_PAGES = 10
QUERY = """
query ($id: ID!, $comments: String, $reviews: String, $reviewThreads: String) {
  node(id: $id) {
    ... on PullRequest {
      state
      isInMergeQueue
      comments(first: 100, after: $comments) {
        pageInfo { hasNextPage endCursor }
        nodes { fullDatabaseId isMinimized minimizedReason }
      }
      reviews(first: 100, after: $reviews) {
        pageInfo { hasNextPage endCursor }
        nodes { fullDatabaseId isMinimized minimizedReason }
      }
      reviewThreads(first: 100, after: $reviewThreads) {
        pageInfo { hasNextPage endCursor }
        nodes {
          isResolved
          comments(first: 100) { nodes { fullDatabaseId isMinimized minimizedReason } }
        }
      }
    }
  }
}
"""


@dataclass
class Marks:
    is_open: bool = True
    is_queued: bool = False
    # By kind and GitHub's id.
    comments: dict[tuple[str, int], Fields] = field(default_factory=dict)


def read_marks(client: Client, pull: PullRequest) -> Marks | None:
    """None if the query fails. GraphQL has its own rate limit, which must not block a sync."""
    marks, cursors = Marks(), dict[str, str]()
    for _ in range(MOST_PAGES):
        try:
            node = client.graphql(QUERY, id=pull.node_id, **cursors)["node"]
        except GithubError:
            return None
        marks.is_open, marks.is_queued = node["state"] == "OPEN", node["isInMergeQueue"]
        _note(marks, Comment.Kind.ISSUE, node["comments"])
        _note(marks, Comment.Kind.REVIEW, node["reviews"])
        for thread in _nodes(node["reviewThreads"]):
            _note(marks, Comment.Kind.INLINE, thread["comments"], resolved=thread["isResolved"])
        lists = ("comments", "reviews", "reviewThreads")
        places = {name: node[name]["pageInfo"] for name in lists if node[name]}
        if not any(place["hasNextPage"] for place in places.values()):
            break
        cursors |= {name: at["endCursor"] for name, at in places.items() if at["endCursor"]}
    return marks


def _note(marks: Marks, kind: str, connection: Payload | None, *, resolved: bool = False) -> None:
    for each in _nodes(connection):
        hidden = payloads.why_hidden(each["minimizedReason"]) if each["isMinimized"] else ""
        key = kind, int(each["fullDatabaseId"] or 0)
        marks.comments[key] = {"hidden": hidden, "resolved": resolved}


def _nodes(connection: Payload | None) -> list[Payload]:
    return [node for node in (connection or {}).get("nodes") or [] if node]
