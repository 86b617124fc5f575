"""How soon a follow-up's first words and its end reach a client, against the bare agent.

The task has had a first turn, and a person takes two seconds to type each message. Times run from
the request to the event on the API's stream. One follow-up only talks. Another writes a file, so
its end needs a new checkpoint. Foundry and the bare agent take turns.
"""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from statistics import median
from typing import Any

from benchmarks.bare import BareAgent, bare_agent, events_in
from benchmarks.figures import Figure
from benchmarks.model import model_apart
from benchmarks.network import choose_network
from sandboxes.agents import AGENTS
from tests.support.model import Model
from tests.support.site import Site, Task

ROUNDS = 9
SECONDS_TO_TYPE = 2
PROMPTS = {"talks": "[[say Hello.]]", "writes": "[[run date +%N > now.txt]] [[say Hello.]]"}
# The row, the follow-up, the moment, and the highest ratio that meets the target.
TARGETS = [
    ("follow-up to first text", "talks", 0, 1.6),
    ("follow-up to `turn_end`", "talks", 1, 3),
    ("the same, if it writes a file", "writes", 1, 3),
]

Moments = tuple[float, float]  # seconds to the first text, and to the end


def time_bare(bare: BareAgent, prompt: str) -> Moments:
    began = time.perf_counter()
    first_text = bare.prompt(prompt)[0][0]
    return first_text - began, time.perf_counter() - began


def time_foundry(task: Task, events: Iterator[Any], prompt: str) -> Moments:
    began, texts = time.perf_counter(), []
    task.send(prompt)
    while (event := next(events))["kind"] != "turn_end":
        if event["kind"] == "agent_text":
            texts.append(time.perf_counter())
    assert event["outcome"] == "done", event
    assert event["changed"] == (prompt == PROMPTS["writes"]), event
    return texts[0] - began, time.perf_counter() - began


def compare(site: Site, model: Model, agent: str) -> Iterator[Figure]:
    site.command("install_agents", agent)
    task = site.task(PROMPTS["talks"], agent=agent)
    path = f"/api/v1/sessions/{task.session}/stream?after={task.event('turn_end')['seq']}"
    ours, theirs = defaultdict(list), defaultdict(list)
    with (
        bare_agent(agent, model.access) as bare,
        site.request("GET", path, token=site.owner.token, stream=True) as stream,
    ):
        bare.open()
        bare.prompt(PROMPTS["talks"])
        events = events_in(stream)
        for _ in range(ROUNDS):
            for name, prompt in PROMPTS.items():
                time.sleep(SECONDS_TO_TYPE / 2)
                theirs[name].append(time_bare(bare, prompt))
                time.sleep(SECONDS_TO_TYPE / 2)
                ours[name].append(time_foundry(task, events, prompt))
    site.tasks.pop().do("archive", discard=True)
    for title, name, moment, target in TARGETS:
        measured, against = (
            1000 * median(each[moment] for each in times[name]) for times in (ours, theirs)
        )
        yield Figure(f"{AGENTS[agent].label}: {title}", measured, against, "ms", target)


def measure() -> Iterator[Figure]:
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(folder, model) as site,
    ):
        choose_network(site)
        for agent in ("claude", "codex"):
            yield from compare(site, model, agent)
