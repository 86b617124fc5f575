"""A running Foundry whose agents talk to the scripted model, and its people, through the API."""

from uuid import uuid4

import pytest

from tests.support.repositories import make_repository
from tests.support.server import Server
from tests.support.waiting import until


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

    def turn(self, number=1, outcome="done", *, session=None):
        """Wait for the session's `number`th `turn_end`, and return the events of that turn."""
        ends = until(lambda: self.events("turn_end", session=session)[number - 1 :], "a turn's end")
        assert ends[0]["outcome"] == outcome, ends[0]
        return [event for event in self.events(session=session) if event["turn"] == ends[0]["turn"]]

    def changes(self):
        return {
            file["path"]: file for file in self.person.get(f"/tasks/{self.id}/changes")["files"]
        }

    def do(self, verb, status="done", **body):
        """Push, sync, merge, sleep or archive, and return the finished job."""
        path = f"/jobs/{self.person.post(f'/tasks/{self.id}/{verb}', **body)['job']}"
        until(lambda: self.person.get(path)["status"] in ("done", "failed"), f"the {verb} to end")
        job = self.person.get(path)
        assert job["status"] == status, job
        return job


def said(events):
    return "".join(event["text"] for event in events if event["kind"] == "agent_text")


@pytest.fixture(scope="session")
def shared_site(tmp_path_factory, model):
    with Site(tmp_path_factory.mktemp("site"), model) as site:
        site.command("install_agents")
        site.teammate = site.member("teammate@example.com")
        yield site


@pytest.fixture
def site(shared_site):
    """One server for the whole run, with `owner` and `teammate`. It must log no traceback."""
    earlier = len(shared_site.log())
    yield shared_site
    shared_site.archive_all()
    assert "Traceback" not in (log := shared_site.log()[earlier:]), log
