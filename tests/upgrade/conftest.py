"""One home for each release and database, which goes through the fixtures in their order."""

from contextlib import ExitStack
from types import SimpleNamespace

import psycopg
import pytest

from tests.chaos.deployments import postgresql
from tests.support.github import Github
from tests.support.repositories import http_server, serving
from tests.support.stripe import variables
from tests.support.waiting import until
from tests.upgrade import reading, story
from tests.upgrade.model import WORDS_PER_PART, HeldModel
from tests.upgrade.releases import RELEASES, TODAY, install
from tests.upgrade.servers import VersionedSite

# Only what the story asks for happens: nothing falls asleep by itself, and GitHub is not polled.
SETTINGS = {
    "FOUNDRY_SLEEP_SECONDS": 0,
    "FOUNDRY_GITHUB_POLL_SECONDS": 3600,
    "FOUNDRY_PREPARED_SANDBOXES": 1,
}


def pytest_collection_modifyitems(items):
    for item in items:
        if "released_home" in getattr(item, "fixturenames", ()):
            # The first of them waits for the whole story.
            item.add_marker(pytest.mark.timeout(900))


@pytest.fixture(scope="session", params=RELEASES, ids="format{}".format)
def release(request):
    return install(RELEASES[request.param])


@pytest.fixture(scope="session", params=["sqlite", "postgresql"])
def database_urls(request):
    """Of two empty databases. Without a URL, each home has its own SQLite file."""
    if request.param == "sqlite":
        yield "", ""
        return
    with postgresql() as url:
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute("CREATE DATABASE restored")
        yield url, f"{url.rpartition('/')[0]}/restored"


@pytest.fixture(scope="session")
def released_home(release, database_urls, stripe_server, tmp_path_factory):
    """What the release leaves behind when it is stopped in the middle of work."""
    folder = tmp_path_factory.mktemp("upgrade")
    stripe_server.reset()
    with ExitStack() as stack:
        home = SimpleNamespace(tasks={}, stripe=stripe_server, backup=folder / "backup.zip")
        home.model = stack.enter_context(serving(HeldModel(folder / "model.jsonl")))
        home.github = stack.enter_context(Github(folder / "github"))
        home.git_host = stack.enter_context(http_server(folder / "git"))
        settings = SETTINGS | home.github.environment | variables(stripe_server)
        home.site = site = VersionedSite(
            folder, home.model, release, DATABASE_URL=database_urls[0], **settings
        )
        site.environment["FOUNDRY_URL"] = site.url
        stack.callback(site.close)

        site.command("install_agents")
        site.start()
        story.live_in(home)
        home.released_answers = reading.read_api(site.owner, reading.api_paths(home))
        home.released_lists = {
            name: reading.read_list(site, name) for name in reading.GROWING_LISTS
        }
        assert site.stop() == 0

        home.model.send_next_part()
        until(lambda: home.model.words_sent >= 2 * WORDS_PER_PART, "words that nobody follows")
        story.unfinished.queue_work(home)
        home.released_tables = site.run_program("rows")
        home.released_files = site.stored_files()
        site.command("backup", home.backup)
        home.log_checked = len(site.log())
        yield home


@pytest.fixture(scope="session")
def migrated_tables(released_home):
    """The tables after today's migrations, before any of today's work."""
    site = released_home.site
    site.use(TODAY)
    site.command("migrate")
    return site.run_program("rows")


@pytest.fixture(scope="session")
def upgraded_home(released_home, migrated_tables):
    home, site = released_home, released_home.site
    site.start()
    # Read here, because tests go on to change these tasks.
    home.todays_answers = reading.read_api(site.owner, home.released_answers)
    home.todays_pages = {path: site.owner.browser.get(path) for path, _ in reading.pages(home)}
    home.model.send_next_part()
    site.settle()
    return home


@pytest.fixture
def home(upgraded_home):
    """Today's server, at work on the released home. It must log no traceback."""
    yield upgraded_home
    log = upgraded_home.site.log()[upgraded_home.log_checked :]
    upgraded_home.log_checked += len(log)
    assert "Traceback" not in log, log
