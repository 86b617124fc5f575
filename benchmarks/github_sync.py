"""How a first sync grows from 500 to 5,000 pull requests, and what it does to signing in.

Only ratios within one run mean anything. docs/github.md has the method and the figures.
"""

import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median

import requests

from tests.support.github import Github
from tests.support.server import Server

SIZES = SMALL, MIDDLE, LARGE = 500, 2_750, 5_000
ROUNDS = 3
ACCOUNT = {"email": "owner@example.com", "password": "a long enough password"}
PROBE = Path(__file__).with_name("one_sync.py")
START_EMPTY = "TaskSummary.objects.all().delete(); Installation.objects.all().delete()"
START_EMPTY += "; Repository.objects.all().delete()"


def serve_github(folder: Path, pipe: Connection) -> None:
    """In a process of its own, so that it shares no interpreter lock with the stopwatch."""
    with Github(folder) as github:
        author, installations = github.user("author"), {}
        for size in SIZES:
            account = github.organization(f"size-{size}")
            github.many_pulls(github.repository(account, "app"), size, by=author)
            installations[size] = github.install(account).id
        pipe.send((github.environment, installations))
        pipe.recv()


@contextmanager
def syncing(server: Server, installation: int) -> Iterator[subprocess.Popen[str]]:
    """Enters as the sync begins. The process prints its figures when it ends."""
    server.command("shell", "--command", START_EMPTY)
    command = [sys.executable, str(PROBE), str(installation)]
    with subprocess.Popen(
        command, env=server.environment, stdout=subprocess.PIPE, text=True
    ) as run:
        assert run.stdout.readline() == "begun\n"
        yield run
    assert run.returncode == 0


def post_form(url: str, fields: dict[str, str]) -> float:
    """How long the server took to accept it."""
    with requests.Session() as http:
        http.trust_env = False
        http.get(url)
        fields = fields | {"csrfmiddlewaretoken": http.cookies["foundry_csrf"]}
        began = time.perf_counter()
        response = http.post(url, fields, allow_redirects=False)
        assert response.status_code == 302, response.text
        return time.perf_counter() - began


def measure_growth(server: Server, installations: dict[int, int]) -> None:
    runs: dict[int, list[dict[str, float]]] = {size: [] for size in SIZES}
    for size in SIZES * ROUNDS:
        with syncing(server, installations[size]) as run:
            runs[size].append(json.loads(run.stdout.read()))
        assert runs[size][-1].pop("summaries") == size
    best = {
        name: [min(each[name] for each in runs[size]) for size in SIZES] for name in runs[SMALL][0]
    }
    heading(f"Best of {ROUNDS} syncs", f"{SMALL:,}", f"{LARGE:,}")
    for name, (small, _, large) in best.items():
        row(name, small, large)
    # Starting up costs the same at any size. Linear growth is two equal steps that cost the same.
    heading(f"Each {MIDDLE - SMALL:,} more", "first", "second")
    for name in ("time, s", "processor time, s"):
        small, middle, large = best[name]
        row(name, middle - small, large - middle)


def measure_sign_in(server: Server, installation: int) -> None:
    url, idle, busy = f"{server.url}/sign-in/", [], []
    for _ in range(ROUNDS):
        with syncing(server, installation) as run:
            while run.poll() is None:
                busy.append(post_form(url, ACCOUNT))
        while len(idle) < len(busy):
            idle.append(post_form(url, ACCOUNT))
    heading(f"{len(busy)} sign-ins each", "idle", "syncing")
    row("median, s", median(idle), median(busy))
    row("slowest, s", max(idle), max(busy))


def heading(title: str, first: str, second: str) -> None:
    print(f"\n{title:24}{first:>10}{second:>10}{'ratio':>10}")


def row(name: str, first: float, second: float) -> None:
    print(f"{name:24}{first:10.2f}{second:10.2f}{second / first:10.2f}", flush=True)


def main() -> None:
    ours, theirs = multiprocessing.Pipe()
    with tempfile.TemporaryDirectory() as folder:
        arguments = (Path(folder, "github"), theirs)
        multiprocessing.Process(target=serve_github, args=arguments, daemon=True).start()
        environment, installations = ours.recv()
        with Server(
            Path(folder, "site"), FOUNDRY_GITHUB_POLL_SECONDS=3600, **environment
        ) as server:
            post_form(server.first_run_link(), ACCOUNT | {"name": "Owner"})
            measure_growth(server, installations)
            measure_sign_in(server, installations[LARGE])


if __name__ == "__main__":
    main()
