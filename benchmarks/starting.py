"""How soon an agent's first words reach a client: cold, from the cache, prepared, and after that.

The agent is Claude Code, unless the variable AGENT names another.
"""

import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.bare import bare_agent, events_in
from benchmarks.figures import Figure
from benchmarks.model import model_apart
from tests.support.model import Model
from tests.support.site import Site
from tests.support.waiting import until

PROMPT = "[[say Hello.]]"
SETUP = "sleep 10"
FOLLOW_UPS = 2
ROUNDS = 5
# A person reads the answer, or finishes the description, before they send.
SECONDS_TO_TYPE = 2
# The row, what is timed, what it is compared with, and the highest ratio that meets the target.
TARGETS = [
    ("New task to first text, against bare", "cold", "bare, cold", 1.3),
    ("The same from a prewarmed sandbox", "prepared", "bare, cold", 0.4),
    ("Follow-up to first text, against bare", "follow-up", "bare, follow-up", 1.6),
    ("Second task with a 10 s setup script, against the first", "second", "first", 1 / 5),
]

Timings = Iterator[tuple[str, float]]


def time_bare(agent: str, model: Model) -> Timings:
    with bare_agent(agent, model.access) as bare:
        began = time.perf_counter()
        bare.open()
        yield "bare, cold", bare.prompt(PROMPT)[0][0] - began
        for _ in range(FOLLOW_UPS):
            time.sleep(SECONDS_TO_TYPE)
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
            time.sleep(SECONDS_TO_TYPE)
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
    time.sleep(SECONDS_TO_TYPE)
    yield from time_task(site, repository, agent, "prepared")

    site.api("PATCH", f"{path}/environment", {"setup_script": SETUP}, site.owner.token)
    yield from time_task(site, repository, agent, "first")
    yield from time_task(site, repository, agent, "second")


def measure() -> Iterator[Figure]:
    agent = os.environ.get("AGENT", "claude")
    seconds = defaultdict(list)
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(folder, model, FOUNDRY_PREPARED_SANDBOXES=1) as site,
    ):
        site.command("install_agents", agent)
        for _ in range(ROUNDS):
            for timings in (time_bare(agent, model), time_foundry(site, agent)):
                for name, taken in timings:
                    seconds[name].append(taken)
    for title, name, other, target in TARGETS:
        yield Figure(
            title, 1000 * median(seconds[name]), 1000 * median(seconds[other]), "ms", target
        )
