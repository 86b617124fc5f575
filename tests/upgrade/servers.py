"""A server that can change its version, and the tasks and people that outlast the change."""

import re
import sqlite3
from functools import cached_property
from uuid import UUID

import psycopg
import requests

from tests.support.site import Person, Site, Task
from tests.support.waiting import until

LONGEST_WAIT = 180
# A recurring job's next run waits with the place `later`.
DUE_JOBS = "SELECT name FROM core_job WHERE place IN ('front', 'behind')"


class VersionedSite(Site):
    def __init__(self, folder, model, version, **settings):
        super().__init__(folder, model, from_nothing=True, **settings)
        self.use(version)

    def use(self, version):
        self.version, self.program = version, version.foundry

    def run_program(self, name, given=None):
        return self.version.run(name, given, environment=self.environment)

    def task(self, prompt, *, repository, by=None, **options):
        (remote, repo), by = repository, by or self.owner
        body = {"repo": repo, "prompt": prompt, "agent": "codex", "mode": "auto"} | options
        return WatchedTask(by, by.post(f"/orgs/{self.slug}/tasks", **body), remote)

    @cached_property
    def database(self):
        if url := self.environment["DATABASE_URL"]:
            # A prepared statement would not survive a migration of its table.
            return psycopg.connect(url, autocommit=True, prepare_threshold=None)
        return sqlite3.connect(self.home / "foundry.sqlite3", timeout=20)

    def query(self, statement):
        return self.database.execute(statement).fetchall()

    def wait_for_row(self, statement, what):
        """Polling the database costs a small part of what polling the API does."""
        return until(lambda: self.query(statement), what, seconds=LONGEST_WAIT)

    def close(self):
        if "database" in vars(self):
            self.database.close()
        super().close()

    def stored_files(self):
        storage = self.home / "storage"
        files = (path for path in storage.rglob("*") if path.is_file())
        return {str(path.relative_to(storage)): path.read_bytes() for path in files}

    def settle(self):
        until(lambda: not self.query(DUE_JOBS), "the queued jobs to end", seconds=LONGEST_WAIT)


class WatchedTask(Task):
    """It waits on the database, and then reads from the API."""

    def wait_for(self, kind, number=1, *, session=None):
        self.person.site.wait_for_row(
            f"SELECT 1 FROM tasks_event WHERE session_id = '{UUID(session or self.session).hex}' "
            f"AND kind = '{kind}' LIMIT 1 OFFSET {number - 1}",
            f"the event {kind} number {number}",
        )

    def event(self, kind, number=1, *, session=None):
        self.wait_for(kind, number, session=session)
        return self.events(kind, session=session)[number - 1]

    def do(self, verb, status="done", **body):
        return self.finish(self.person.post(f"/tasks/{self.id}/{verb}", **body)["job"], status)

    def finish(self, operation, status="done"):
        ended = f"id = '{UUID(operation).hex}' AND ended_at IS NOT NULL"
        self.person.site.wait_for_row(
            f"SELECT 1 FROM tasks_operation WHERE {ended}", "an operation"
        )
        job = self.person.get(f"/jobs/{operation}")
        assert job["status"] == status, job
        return job


class Browser:
    """Paths are spelt out, because they are part of what was released."""

    def __init__(self, site):
        self.site, self.http = site, requests.Session()
        self.http.trust_env = False

    def get(self, path):
        return self.http.get(self.site.url + path.removeprefix(self.site.url), timeout=60)

    def post(self, path, /, *, files=None, status=None, **fields):
        if "foundry_csrf" not in self.http.cookies:
            self.get("/sign-in/")
        url = self.site.url + path.removeprefix(self.site.url)
        headers = {"X-CSRFToken": self.http.cookies["foundry_csrf"]}
        response = self.http.post(url, fields, files=files, headers=headers, timeout=60)
        is_expected = response.status_code == status if status else response.ok
        assert is_expected, f"POST {path} gave {response.status_code}: {response.text}"
        return response


class Member(Person):
    """Signs up at `link`, and has a password, a signed-in browser and an API token."""

    def __init__(self, site, link, name):
        self.site, self.browser = site, Browser(site)
        self.email, self.password = f"{name.lower()}@example.com", f"{name} has a long password"
        self.browser.post(link, name=name, email=self.email, password=self.password)
        page = self.browser.post("/account/tokens/", token_name="Laptop", days=30).text
        self.token = re.search(r"foundry_[\w-]{30,}", page)[0]

    def call(self, method, path, /, **body):
        return self.site.api(method, path, body, self.token)
