"""How soon an agent's first words reach a client: cold, from the cache, prepared, and after that.

Only ratios within one run mean anything. docs/environments.md has the method.
"""

import argparse
import multiprocessing
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median

from benchmarks.bare import bare_agent, events_in
from sandboxes.agents import AGENTS
from sandboxes.scripted_model import make_server
from tests.support.model import Model
from tests.support.site import Site
from tests.support.waiting import until

PROMPT = "[[say Hello.]]"
SETUP = "sleep 10"
FOLLOW_UPS = 3
# What is timed, what it is compared with, and the highest ratio that meets the target.
TARGETS = [
    ("cold", "bare, cold", 1.3),
    ("prepared", "bare, cold", 0.4),
    ("follow-up", "bare, follow-up", 1.6),
    ("second task, cached", "first task, 10 s setup", 1 / 5),
]

Timings = Iterator[tuple[str, float]]


def serve_model(pipe: Connection) -> None:
    """In a process of its own, so that it shares no interpreter lock with the stopwatch."""
    with make_server() as server:
        pipe.send(server.server_port)
        server.serve_forever()


def time_bare(agent: str, model: Model) -> Timings:
    with bare_agent(agent, model.access) as bare:
        began = time.perf_counter()
        bare.open()
        yield "bare, cold", bare.prompt(PROMPT)[0][0] - began
        for _ in range(FOLLOW_UPS):
            began = time.perf_counter()
            yield "bare, follow-up", bare.prompt(PROMPT)[0][0] - began


def time_task(site: Site, repository: tuple[Path, str], agent: str, name: str) -> Timings:
    """From the request to the first text on the stream. It is archived before the next is timed."""
    began = time.perf_counter()
    task = site.task(PROMPT, repository=repository, agent=agent)
    path = f"/api/v1/sessions/{task.session}/stream"
    with site.request("GET", path, token=site.owner.token, stream=True) as stream:
        events = events_in(stream)

        def first_text_of_turn() -> float:
            times = []
            for event in events:
                if event["kind"] == "agent_text":
                    times.append(time.perf_counter())
                elif event["kind"] == "turn_end":
                    assert event["outcome"] == "done", event
                    break
            return times[0]

        yield name, first_text_of_turn() - began
        for _ in range(FOLLOW_UPS if name == "cold" else 0):
            # A person reads the answer first, and meanwhile the turn's chores are done.
            time.sleep(1)
            began = time.perf_counter()
            task.send(PROMPT)
            yield "follow-up", first_text_of_turn() - began
    site.tasks.pop().do("archive")


def time_foundry(site: Site, agent: str) -> Timings:
    repository = site.repository()
    path = f"/repos/{repository[1]}"
    until(lambda: site.owner.get(path)["status"] == "ready", "the repository's check")
    yield from time_task(site, repository, agent, "cold")

    def is_prepared() -> bool:
        return site.owner.post(f"{path}/prepare", agent=agent)["status"] == "ready"

    until(is_prepared, "a prepared sandbox")
    yield from time_task(site, repository, agent, "prepared")

    site.api("PATCH", f"{path}/environment", {"setup_script": SETUP}, site.owner.token)
    yield from time_task(site, repository, agent, "first task, 10 s setup")
    yield from time_task(site, repository, agent, "second task, cached")


def report(title: str, seconds: dict[str, list[float]]) -> None:
    print(f"\n{title:36}{'s':>6}  {'against':24}{'s':>6}{'ratio':>8}{'target':>8}")
    for name, other, target in TARGETS:
        ours, theirs = median(seconds[name]), median(seconds[other])
        verdict = "" if ours / theirs <= target else "  missed"
        figures = f"{theirs:6.2f}{ours / theirs:8.2f}{target:8.2f}"
        print(f"{name:36}{ours:6.2f}  {other:24}{figures}{verdict}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agent", choices=AGENTS, default="claude")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=serve_model, args=[theirs], daemon=True).start()
    seconds = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        model = Model(f"http://127.0.0.1:{ours.recv()}", Path(folder, "unused"))
        with Site(folder, model, FOUNDRY_PREPARED_SANDBOXES=1) as site:
            site.command("install_agents", options.agent)
            for _ in range(options.rounds):
                for timings in (time_bare(options.agent, model), time_foundry(site, options.agent)):
                    for name, taken in timings:
                        seconds[name].append(taken)
    report(f"{AGENTS[options.agent].label}, median of {options.rounds}", seconds)


if __name__ == "__main__":
    main()
