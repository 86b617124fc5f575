"""A running Foundry whose agents talk to the scripted model, and its people, through the API."""

import sqlite3
from contextlib import closing
from uuid import UUID, uuid4

import pytest

from tests.support.repositories import make_repository
from tests.support.server import Server
from tests.support.waiting import until

HAS_EVENTS = "SELECT count(*) >= ? FROM tasks_event WHERE session_id = ? AND kind = ?"
IS_SAVED = """SELECT count(*) = 0 FROM core_job
    WHERE key = ? AND name = 'tasks.save_turn' AND finished_at IS NULL"""
JOB_ENDED = "SELECT count(*) FROM tasks_operation WHERE id = ? AND status IN ('done', 'failed')"


class Site(Server):
    """A server with an administrator, `owner`, whose personal organization is `slug`."""

    def __init__(self, folder, model, **options):
        keys = {
            "FOUNDRY_ANTHROPIC_API_KEY": "scripted-key",
            "FOUNDRY_ANTHROPIC_BASE_URL": model.url,
            "FOUNDRY_OPENAI_API_KEY": "scripted-key",
            "FOUNDRY_OPENAI_BASE_URL": f"{model.url}/v1",
        }
        # Or else every test that types a description would leave an idle agent behind.
        keys["FOUNDRY_PREPARED_SANDBOXES"] = 0
        super().__init__(folder, **keys | options)
        self.tasks = []

    def __enter__(self):
        super().__enter__()
        self.owner = Person(self, "owner@example.com", "--admin")
        self.slug = self.owner.get("/me")["organizations"][0]["slug"]
        return self

    def member(self, email):
        return Person(self, email, "--org", self.slug)

    def repository(self, files=None, **options):
        """A new bare repository on disk, and its id in the organization."""
        files = {"README.md": "# App\n"} if files is None else files
        folder = self.folder / "repositories" / uuid4().hex[:8] / "app"
        path = make_repository(folder, files, **{"bare": True} | options)
        return path, self.owner.post(f"/orgs/{self.slug}/repos", url=str(path))["id"]

    def task(self, prompt, *, files=None, repository=None, by=None, **options):
        """Start a task, in a repository of its own unless one is given. Codex is the quickest."""
        path, repo = repository or self.repository(files)
        body = {"repo": repo, "prompt": prompt, "agent": "codex", "mode": "auto"} | options
        by = by or self.owner
        self.tasks.append(task := Task(by, by.post(f"/orgs/{self.slug}/tasks", **body), path))
        return task

    def wait_for(self, probe, what, statement, *values):
        """Like `until`, for a `probe` that calls the API and is true once the SQL `statement` is.

        Polling the API costs the server more than most turns do, so this polls its SQLite file
        first. Where there is none, it calls the API less often.
        """
        if not (path := self.home / "foundry.sqlite3").exists():
            return until(probe, what, every=0.2)

        def is_stored():
            try:
                with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
                    return database.execute(statement, values).fetchone()[0]
            except sqlite3.OperationalError:
                return True  # The API decides.

        return until(lambda: is_stored() and probe(), what, every=0.05)

    def archive_all(self):
        """Each idle agent holds some 300 MB, so tests do not leave theirs behind."""
        while self.tasks:
            task = self.tasks.pop()
            self.owner.post(f"/tasks/{task.id}/archive", discard=True)


class Person:
    def __init__(self, site, email, *options):
        self.site, self.email = site, email
        self.token = site.command("token", email, *options)

    def get(self, path):
        return self.site.api("GET", path, token=self.token)

    def post(self, path, /, **body):
        return self.site.api("POST", path, body, self.token)

    def finished(self, job_id, status="done"):
        """Wait for the job to end with that status, and return it."""

        def ended():
            job = self.get(f"/jobs/{job_id}")
            return job["status"] in ("done", "failed") and job

        job = self.site.wait_for(ended, "the job to end", JOB_ENDED, UUID(job_id).hex)
        assert job["status"] == status, job
        return job


class Task:
    """`remote` is the path of its repository, and `session` the id of its first session."""

    def __init__(self, person, created, remote):
        self.person, self.remote = person, remote
        self.id, self.url, self.branch = created["id"], created["url"], created["branch"]
        self.session = created["sessions"][0]["id"]

    def state(self):
        return self.person.get(f"/tasks/{self.id}")

    def send(self, text, *, by=None, session=None):
        return (by or self.person).post(f"/sessions/{session or self.session}/messages", text=text)

    def events(self, kind=None, *, session=None):
        events, after = [], 0
        while after is not None:
            page = self.person.get(f"/sessions/{session or self.session}/events?after={after}")
            events, after = events + page["items"], page["next"]
        return [event for event in events if kind in (None, event["kind"])]

    def event(self, kind, number=1, *, session=None):
        """Wait for the session's `number`th event of that kind, and return it."""
        return self.person.site.wait_for(
            lambda: self.events(kind, session=session)[number - 1 :],
            f"event {number} of the kind {kind}",
            HAS_EVENTS,
            number,
            UUID(session or self.session).hex,
            kind,
        )[0]

    def turn(self, number=1, outcome="done", *, session=None):
        """Wait for the session's `number`th `turn_end` and its save. Return that turn's events."""
        end = self.event("turn_end", number, session=session)
        assert end["outcome"] == outcome, end
        self.person.site.wait_for(lambda: True, "the turn's save", IS_SAVED, f"task:{self.id}")
        return [event for event in self.events(session=session) if event["turn"] == end["turn"]]

    def changes(self):
        return {
            file["path"]: file for file in self.person.get(f"/tasks/{self.id}/changes")["files"]
        }

    def do(self, verb, status="done", **body):
        """Push, sync, merge, sleep or archive, and return the finished job."""
        accepted = self.person.post(f"/tasks/{self.id}/{verb}", **body)
        return self.person.finished(accepted["job"], status)


def said(events):
    return "".join(event["text"] for event in events if event["kind"] == "agent_text")


@pytest.fixture(scope="session")
def shared_site(tmp_path_factory, model):
    with Site(tmp_path_factory.mktemp("site"), model) as site:
        site.command("install_agents", "--skip-checks")
        site.teammate = site.member("teammate@example.com")
        yield site


@pytest.fixture
def site(shared_site):
    """One server for the whole run, with `owner` and `teammate`. It must log no traceback."""
    earlier = len(shared_site.log())
    yield shared_site
    shared_site.archive_all()
    assert "Traceback" not in (log := shared_site.log()[earlier:]), log
