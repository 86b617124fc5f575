"""The two ways to run Foundry, each with a way to kill its parts."""

import os
import subprocess
from contextlib import contextmanager, suppress

import psutil
import requests
from redis import Redis, RedisError

from foundry.processes.valkey import valkey_command
from tests.support.server import free_port
from tests.support.site import Site
from tests.support.waiting import until

ROLES = ("web", "worker", "runner", "valkey")
# Only a machine that is far too busy takes this long over anything.
PATIENCE = 300


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


class Deployment(Site):
    def tend(self):
        """Start whatever is down."""
        raise NotImplementedError

    def recover(self, victims=()):
        """Return once the web says that all is well, and not on the last word of a victim."""
        with suppress(RedisError), Redis.from_url(self.redis_url) as redis:
            for victim in victims:
                redis.delete(f"foundry:present:{victim}")
        until(self._is_healthy, "Foundry to recover", PATIENCE, every=0.1)

    def _is_healthy(self):
        self.tend()
        for url in self.urls:
            with suppress(requests.RequestException):
                if self._http.get(f"{url}/healthz", timeout=10).ok:
                    return True
        return False


class Served(Deployment):
    """`foundry serve`, on SQLite and the embedded Valkey."""

    title = "SQLite, under `foundry serve`"

    def __init__(self, folder, model, **settings):
        super().__init__(folder, model, **settings)
        self.urls, self.redis_url = [self.url], f"unix://{self.home}/valkey.sock"
        self.is_killed = False

    def tend(self):
        if self.is_killed:
            self.is_killed = False
            self.start()
        assert self.process.poll() is None, "The supervisor has ended."

    def kill(self, role, chance):
        process = until(lambda: self.role(role), f"a {role}", PATIENCE)
        kill([process])
        until(lambda: not process.is_running(), "the supervisor to notice", PATIENCE)

    def kill_all(self):
        supervisor = psutil.Process(self.process.pid)
        # Or else it could start a role that is not on the list.
        supervisor.suspend()
        kill([supervisor, *supervisor.children(recursive=True)])
        self.process.wait()
        self.is_killed = True


class Cluster(Deployment):
    """Two of each role on PostgreSQL and a Redis. This plays their process manager."""

    title = "PostgreSQL and Redis, with two of each role"

    def __init__(self, folder, model, **settings):
        redis_port = free_port()
        self.redis_url = f"redis://127.0.0.1:{redis_port}/0"
        super().__init__(folder, model, REDIS_URL=self.redis_url, **settings)
        self.environment["FOUNDRY_URL"] = self.url
        ports = [self.port, free_port()]
        self.urls = [f"http://127.0.0.1:{port}" for port in ports]
        on_tcp = ["--bind", "127.0.0.1", "--port", str(redis_port)]
        self.commands = {("valkey", 0): valkey_command(self.folder / "valkey.sock") + on_tcp}
        for number, port in enumerate(ports):
            self.commands["web", number] = [self.program, "web", "--port", str(port)]
            self.commands["worker", number] = [self.program, "worker"]
            self.commands["runner", number] = [self.program, "runner"]
        self.running = {}

    def start(self):
        self.command("migrate")
        self.recover()
        until(self._first_web_answers, "the first web process", PATIENCE)

    def _first_web_answers(self):
        with suppress(requests.RequestException):
            return self.request("GET", "/healthz").ok

    def tend(self):
        for name, command in self.commands.items():
            if name not in self.running or self.running[name].poll() is not None:
                with self._log.open("a") as log:
                    self.running[name] = subprocess.Popen(
                        command,
                        cwd=self.folder,
                        env=self.environment,
                        stdin=subprocess.DEVNULL,
                        stdout=log,
                        stderr=log,
                        start_new_session=True,
                    )

    def kill(self, role, chance):
        self.tend()
        self._kill([chance.choice([name for name in self.commands if name[0] == role])])

    def kill_all(self):
        self._kill(list(self.running))

    def close(self):
        self.kill_all()
        super().close()

    def _kill(self, names):
        for name in names:
            self.running[name].kill()
        for name in names:
            self.running[name].wait()


@contextmanager
def postgresql():
    """The URL of a throwaway server, which lives until its input ends."""
    script = 'echo "postgres://$PGUSER:$PGPASSWORD@$PGHOST:$PGPORT/$PGDATABASE"; cat'
    with subprocess.Popen(
        ["pg_virtualenv", "-t", "sh", "-c", script],
        env={"PATH": os.environ["PATH"], "PGPORT": str(free_port()), "LC_ALL": "C.UTF-8"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as server:
        try:
            yield next(line.strip() for line in server.stdout if line.startswith("postgres://"))
        finally:
            server.communicate()
