"""A server that can change its version, and a browser that stays signed in to it."""

import re
import sqlite3
from contextlib import closing

import psycopg
import requests

from tests.support.site import Person, Site
from tests.support.waiting import until

# A recurring job's next run waits with the place `later`.
DUE_JOBS = "SELECT name FROM core_job WHERE place IN ('front', 'behind')"


class VersionedSite(Site):
    def __init__(self, folder, model, version, **settings):
        super().__init__(folder, model, **settings)
        self.use(version)

    def use(self, version):
        self.version, self.program = version, version.foundry

    def run_program(self, name, given=None):
        return self.version.run(name, given, environment=self.environment)

    def query(self, statement):
        if url := self.environment["DATABASE_URL"]:
            connection = psycopg.connect(url)
        else:
            connection = sqlite3.connect(self.home / "foundry.sqlite3", timeout=20)
        with closing(connection):
            return connection.execute(statement).fetchall()

    def stored_files(self):
        storage = self.home / "storage"
        files = (path for path in storage.rglob("*") if path.is_file())
        return {str(path.relative_to(storage)): path.read_bytes() for path in files}

    def settle(self):
        until(lambda: not self.query(DUE_JOBS), "the queued jobs to end", seconds=180)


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
