"""Reads a repository's pull requests: every open one once, and from then on what has changed.

Both walks yield after each page, which is stored before the cursor moves past it.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from django.db.models import Min
from django.utils import timezone

from githubdata.client import PER_PAGE, Client, GithubError, Page, url_of
from githubdata.models import GithubRepository, PullRequest
from githubdata.payloads import updated_at
from githubdata.pulls import store_pull, store_pulls
from githubdata.shapes import ChangesWalk, SyncCursor
from githubdata.sync.repositories import save_fields
from organizations.models.summaries import IS_ARCHIVED

CHANGES_PER_PAGE = 30
# Read this far back, because a change can appear in GitHub's lists after a later one.
OVERLAP = timedelta(minutes=5)
BEGINNING = datetime(2000, 1, 1, tzinfo=UTC)


def sync_pulls(client: Client, github: GithubRepository) -> Iterator[None]:
    if github.caught_up_to is None:
        _mark_start(client, github)
    if github.listed_at is None:
        yield from _list_open(client, github)
    yield from _catch_up(client, github)


def _mark_start(client: Client, github: GithubRepository) -> None:
    """Record where reading changes will start: by GitHub's clock, and before listing open ones."""
    newest = _newest(client.page(_changes_url(github, per_page=1)))
    # Skip those restored from an earlier link. They are refreshed one by one if needed.
    unread = github.pulls.filter(refreshed_at=None)
    from_webhooks = unread.aggregate(oldest=Min("updated_at"))["oldest"]
    github.caught_up_to = min(newest, from_webhooks or newest)
    save_fields(github, "caught_up_to")


def _list_open(client: Client, github: GithubRepository) -> Iterator[None]:
    first = url_of(f"{github.path}/pulls", state="open", per_page=PER_PAGE)
    cursor = SyncCursor.load(github.cursor)
    url = cursor.open or first
    while url:
        page = client.page(url)
        store_pulls(github, page.items)
        if url := page.next_url:
            cursor = cursor.replace(open=url, may_have_gaps=True)
        else:
            _fetch_missing(client, github)
            cursor = cursor.replace(open="") if cursor.open else cursor
            github.listed_at = timezone.now()
        github.cursor = cursor.dump()
        save_fields(github, "cursor", "listed_at")
        yield


def _fetch_missing(client: Client, github: GithubRepository) -> None:
    """Fetch tasks' pull requests that are not open, as after closing while unlinked."""
    tasks = github.repository.task_summaries.filter(virtual=False).exclude(IS_ARCHIVED)
    missing = tasks.exclude(pull_number=None).exclude(pull_number__in=github.pulls.values("number"))
    for number in missing.values_list("pull_number", flat=True):
        try:
            store_pull(github, client.get(f"{github.path}/pulls/{number}"))
        except GithubError as error:
            if error.status != 404:
                raise


def _catch_up(client: Client, github: GithubRepository) -> Iterator[None]:
    """Read changes, newest first. A change meanwhile only pushes rows back, so none is skipped."""
    assert github.caught_up_to is not None
    since, cursor = github.caught_up_to, SyncCursor.load(github.cursor)
    if walk := cursor.changes:
        page = client.page(walk.next)
    elif first := client.page_if_changed(_changes_url(github), github.etags.get("changes", "")):
        page, walk = first, ChangesWalk(newest=_newest(first).isoformat(), etag=first.etag)
    while walk:
        recent = [item for item in page.items if updated_at(item) >= since - OVERLAP]
        pulls = store_pulls(github, recent)
        if cursor.may_have_gaps and any(_ended_after(since, p) for p in pulls):
            # Its closing shifted the pages of open pull requests while they were read, so list them
            # again.
            github.listed_at = None
            save_fields(github, "listed_at")
        yield
        if not page.next_url or len(recent) < len(page.items):
            github.caught_up_to = max(since, datetime.fromisoformat(walk.newest))
            github.etags["changes"] = walk.etag
            break
        github.cursor = cursor.replace(changes=walk.replace(next=page.next_url)).dump()
        save_fields(github, "cursor")
        page = client.page(page.next_url)
    if walk or github.cursor:
        github.cursor = {}
        save_fields(github, "cursor", "etags", "caught_up_to")


def _changes_url(github: GithubRepository, per_page: int = CHANGES_PER_PAGE) -> str:
    order = {"sort": "updated", "direction": "desc"}
    return url_of(f"{github.path}/pulls", state="all", **order, per_page=per_page)


def _newest(page: Page) -> datetime:
    return max(map(updated_at, page.items), default=BEGINNING)


def _ended_after(moment: datetime, pull: PullRequest) -> bool:
    return pull.state != PullRequest.State.OPEN and pull.updated_at > moment
