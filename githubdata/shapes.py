"""The shapes of the JSON that this app's models store."""

from foundry.core.shapes import JsonObject, Shape

# The ETag of each page of one resource, by the page's URL.
ETags = dict[str, str]


class ChangesWalk(Shape):
    """A walk through a repository's pull requests, from the most recently changed one."""

    newest: str
    etag: str
    next: str = ""


class SyncCursor(Shape):
    """Where an interrupted sync of a repository continues."""

    open: str = ""  # the next page of open pull requests
    may_have_gaps: bool = False
    changes: ChangesWalk | None = None


class GithubObject(Shape):
    id: int


class Issue(Shape):
    number: int


class CheckSubject(Shape):
    head_sha: str


class Membership(Shape):
    user: GithubObject | None = None  # null for a deleted account


class Delivery(Shape):
    """The parts of a webhook's body that handlers read. Which are present depends on the event."""

    check_run: CheckSubject | None = None
    check_suite: CheckSubject | None = None
    issue: Issue | None = None
    membership: Membership | None = None
    # Kept whole, because it is read by the same code as the REST API's answer.
    pull_request: JsonObject | None = None
    repository: GithubObject | None = None
    sender: GithubObject | None = None
    sha: str | None = None
