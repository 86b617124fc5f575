"""A real `foundry serve`, with a home and a port of its own."""

import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import requests
from django.conf import settings as test_settings

from tests.support.migrated import copy_migrated_database
from tests.support.waiting import until

FOUNDRY = Path(sys.executable).with_name("foundry")
# What installing the agents needs: where npm is configured, and how this machine gets out.
PASSED_ON = ("PATH", "HOME", "LANG", "TMPDIR", "NODE_EXTRA_CA_CERTS", "REQUESTS_CA_BUNDLE")
PASSED_ON_PREFIXES = ("NPM_", "SSL_CERT_", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Server:
    """Use as `with Server(folder, FOUNDRY_BUBBLEWRAP="off") as server`.

    Keywords in capitals go to its environment. `program` names another installed `foundry`.
    To save time, a new home gets a database that is already migrated. With `from_nothing`, or
    with another `program`, the server makes its own.
    """

    def __init__(self, folder, *, program=FOUNDRY, from_nothing=False, **settings):
        self.folder = Path(folder).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.home = self.folder / "home"
        self.program = program
        self.from_nothing = from_nothing or program != FOUNDRY
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.process = None
        self.environment = {
            **{
                name: value
                for name, value in os.environ.items()
                if name in PASSED_ON or name.upper().startswith(PASSED_ON_PREFIXES)
            },
            "FOUNDRY_HOME": str(self.home),
            "FOUNDRY_TOOLS": str(test_settings.FOUNDRY_TOOLS),
            **{name: str(value) for name, value in settings.items()},
        }
        self._log = self.folder / "serve.log"
        self._log.touch()
        self._http = requests.Session()
        self._http.trust_env = False

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *exception):
        self.close()

    def start(self, *arguments):
        """Returns once work can be done. After `stop`, it starts on the same home and port."""
        self.provide_database()
        earlier = len(self.log())
        self.launch(*arguments)

        def is_up():
            assert self.process.poll() is None, "The server ended."
            return "Foundry is running at" in self.log()[earlier:]

        try:
            until(is_up, "the server to start", seconds=300)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log()}") from None
        return self

    def launch(self, *arguments):
        """Run `serve`, and return at once."""
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [self.program, "serve", "--port", str(self.port), *arguments],
                cwd=self.folder,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def provide_database(self):
        if not (self.from_nothing or self.environment.get("DATABASE_URL")):
            copy_migrated_database(self.home)

    def stop(self, how=signal.SIGTERM):
        """Stop as an operator would, and return the exit status. Sandboxes live on."""
        self.process.send_signal(how)
        return self.process.wait(30)

    def close(self):
        """Stop, and end every process that belongs to this home, sandboxes included."""
        try:
            if self.process:
                self.stop()
        finally:
            until(self._end_leftovers, "the server's processes to end")

    def run(self, *arguments):
        """Run another `foundry` command on this home, and return the finished process."""
        return subprocess.run(
            [self.program, *map(str, arguments)],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )

    def command(self, *arguments):
        """Run a command that must succeed, and return the last line that it prints."""
        done = self.run(*arguments)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip().rpartition("\n")[2]

    def log(self):
        return self._log.read_text(errors="replace")

    def first_run_link(self):
        return re.findall(r"\S+/welcome/\S+", self.log())[-1]

    def role(self, name):
        """The process of `web`, `worker`, `runner` or `valkey`, or None while there is none."""
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                if name in child.cmdline() or child.name() in (f"foundry {name}", f"{name}-server"):
                    return child
        return None

    def request(self, method, path, body=None, token=None, **options):
        """Send one request, without cookies, and return the response whatever its status."""
        headers = options.pop("headers", {}) | (
            {"Authorization": f"Bearer {token}"} if token else {}
        )
        self._http.cookies.clear()
        options.setdefault("timeout", 60)
        return self._http.request(method, self.url + path, json=body, headers=headers, **options)

    def api(self, method, path, body=None, token=None):
        """Call `/api/v1` + `path`, which must succeed, and return the answer's JSON."""
        response = self.request(method, f"/api/v1{path}", body, token)
        assert response.ok, f"{method} {path} gave {response.status_code}: {response.text}"
        return response.json() if response.content else None

    def leftovers(self):
        """The processes that were given this home, or a path in it, and their descendants."""
        found, ours = set(), {os.getpid(), *(p.pid for p in psutil.Process().parents())}
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.pid not in ours and self._mentions_home(process):
                    found |= {process, *process.children(recursive=True)}
        return found

    def _mentions_home(self, process):
        values = [*process.cmdline(), process.cwd(), *process.environ().values()]
        return any(f"{value}/".startswith(f"{self.home}/") for value in values)

    def _end_leftovers(self):
        leftovers = self.leftovers()
        for process in leftovers:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        return not leftovers
