"""How soon an agent's first words reach a client: cold, prepared, and from the setup cache.

Claude Code and Codex are both timed, unless the variable AGENT names one agent. Each round times
the bare agent, from no process at all to its first text, and then Foundry, from the request that
creates a task to the first text on its event stream. Before a prepared start the benchmark calls
`prepare` as the page does during typing, until the sandbox is ready. It then pauses briefly.
"""

import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from statistics import median

from benchmarks.bare import bare_agent, events_in
from benchmarks.figures import Figure
from benchmarks.model import model_apart
from benchmarks.network import choose_network
from sandboxes.agents import AGENTS
from tests.support.model import Model
from tests.support.site import Site
from tests.support.waiting import until

PROMPT = "[[say Hello.]]"
SETUP = "sleep 10"
ROUNDS = 5
# A person reads the answer, or finishes the description, before they send.
SECONDS_TO_TYPE = 2
# The row, what is timed, what it is compared with, and the highest ratio that meets the target.
TARGETS = [
    ("New task to first text, against bare", "cold", "bare", 1.3),
    ("The same from a prewarmed sandbox", "prepared", "bare", 0.3),
    ("Second task with a 10 s setup script, against the first", "second", "first", 1 / 5),
]

Timings = Iterator[tuple[str, float]]


def time_bare(agent: str, model: Model) -> Timings:
    with bare_agent(agent, model.access) as bare:
        began = time.perf_counter()
        bare.open()
        yield "bare", bare.prompt(PROMPT)[0][0] - began


def time_task(site: Site, repository: tuple[Path, str], agent: str, name: str) -> Timings:
    """From the request to the first text on the stream. It is archived before the next is timed."""
    began, times = time.perf_counter(), []
    task = site.task(PROMPT, repository=repository, agent=agent)
    path = f"/api/v1/sessions/{task.session}/stream"
    with site.request("GET", path, token=site.owner.token, stream=True) as stream:
        for event in events_in(stream):
            if event["kind"] == "agent_text":
                times.append(time.perf_counter())
            elif event["kind"] == "turn_end":
                assert event["outcome"] == "done", event
                break
    yield name, times[0] - began
    site.tasks.pop().do("archive")


def time_foundry(site: Site, agent: str, *, with_setup: bool) -> Timings:
    repository = site.repository()
    path = f"/repos/{repository[1]}"
    until(lambda: site.owner.get(path)["status"] == "ready", "the repository's check")
    yield from time_task(site, repository, agent, "cold")

    def is_prepared() -> bool:
        return site.owner.post(f"{path}/prepare", agent=agent, typing=True)["status"] == "ready"

    until(is_prepared, "a prepared sandbox")
    time.sleep(SECONDS_TO_TYPE)
    yield from time_task(site, repository, agent, "prepared")

    if with_setup:
        site.api("PATCH", f"{path}/environment", {"setup_script": SETUP}, site.owner.token)
        yield from time_task(site, repository, agent, "first")
        yield from time_task(site, repository, agent, "second")


def measure() -> Iterator[Figure]:
    agents = os.environ.get("AGENT", "claude codex").split()
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(folder, model, FOUNDRY_PREPARED_SANDBOXES=1) as site,
    ):
        choose_network(site)
        site.command("install_agents", *agents)
        for agent in agents:
            seconds = defaultdict(list)
            for _ in range(ROUNDS):
                # The setup script's row takes long, and hardly depends on the agent.
                in_foundry = time_foundry(site, agent, with_setup=agent == agents[0])
                for name, taken in chain(time_bare(agent, model), in_foundry):
                    seconds[name].append(taken)
            for title, name, other, target in TARGETS:
                if name in seconds:
                    ours, theirs = (1000 * median(seconds[each]) for each in (name, other))
                    yield Figure(f"{title} ({AGENTS[agent].label})", ours, theirs, "ms", target)
