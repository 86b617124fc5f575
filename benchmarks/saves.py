"""What a follow-up costs in a task with a heavy past, against the same in an untouched task.

Three tasks share one server. In the first, a turn left 100 MB of random bytes and the next deleted
them. In the second, a turn left 50,000 small files and the next had git ignore them. The third has
had two turns that did nothing. They then take turns at the same follow-up, which edits one file.

Each follow-up is timed from the request to `turn_end` on the stream, and to when its save is in
the database. The rows compare medians, but for the bytes stored, which are a mean over all of the
follow-ups. The agents are Claude Code and Codex, unless the variable AGENT names one.
"""

import os
import sqlite3
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from statistics import mean, median
from uuid import UUID

from benchmarks.bare import events_in
from benchmarks.figures import Figure
from benchmarks.model import model_apart
from tests.support.site import Site, Task
from tests.support.waiting import until

ROUNDS = int(os.environ.get("ROUNDS", "9"))
TARGET = 1.5
FOLLOW_UP = "[[run date +%s%N >>README.md]] [[say Done.]]"
UNTOUCHED = "untouched"
PASTS = {
    "after a 100 MB file came and went": ("head -c 100000000 /dev/urandom >large", "rm large"),
    "beside 50,000 ignored files": (
        "mkdir many && seq 50000 | split -l 1 -a 4 - many/",
        "echo many >.gitignore",
    ),
    UNTOUCHED: ("true", "true"),
}
# What is measured, its unit, how the rounds are summed up, and its target.
ROWS = [
    ("to `turn_end`", "ms", median, TARGET),
    ("until it is saved", "ms", median, TARGET),
    ("stored", "KB", mean, None),
]
IS_SAVED = "SELECT count(*) FROM tasks_archive WHERE task_id = ? AND saved_at > ?"
SECONDS_TO_SAVE = 300
# A person reads the answer before they send.
SECONDS_TO_TYPE = 1


def wait_for_save(site: Site, task: Task, since: datetime) -> None:
    """Wait until a save that began after `since` is recorded."""
    values = UUID(task.id).hex, since.strftime("%Y-%m-%d %H:%M:%S.%f")
    path = site.home / "foundry.sqlite3"
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        until(
            lambda: database.execute(IS_SAVED, values).fetchall()[0][0],
            "the save",
            seconds=SECONDS_TO_SAVE,
            every=0.01,
        )


def stored_bytes(site: Site, task: Task) -> int:
    folder = site.home / "storage" / "archives" / task.id
    return sum(file.stat().st_size for file in folder.iterdir())


def follow_up(site: Site, task: Task, prompt: str) -> tuple[float, float, float]:
    """Returns a value for each of the ROWS."""
    path = f"/api/v1/sessions/{task.session}/stream?after={task.events()[-1]['seq']}"
    with site.request("GET", path, token=site.owner.token, stream=True) as stream:
        time.sleep(SECONDS_TO_TYPE)
        stored, since, began = stored_bytes(site, task), datetime.now(UTC), time.perf_counter()
        task.send(prompt)
        end = next(event for event in events_in(stream) if event["kind"] == "turn_end")
        ended = time.perf_counter()
    assert end["outcome"] == "done", end
    wait_for_save(site, task, since)
    saved = time.perf_counter()
    return 1000 * (ended - began), 1000 * (saved - began), (stored_bytes(site, task) - stored) / 1e3


def measure_agent(site: Site, agent: str) -> Iterator[Figure]:
    site.command("install_agents", agent)
    tasks = {}
    for past, commands in PASTS.items():
        since = datetime.now(UTC)
        tasks[past] = task = site.task("[[say Hello.]]", agent=agent)
        task.turn()
        wait_for_save(site, task, since)
        for command in commands:
            follow_up(site, task, f"[[run {command}]] [[say Done.]]")
    *heavy, _ = PASTS
    assert stored_bytes(site, tasks[heavy[0]]) > 100_000_000, "The large file was never saved."
    assert stored_bytes(site, tasks[heavy[1]]) > 1_000_000, "The small files were never saved."

    rounds = defaultdict(list)
    for _ in range(ROUNDS):
        for past, task in tasks.items():
            rounds[past].append(follow_up(site, task, FOLLOW_UP))
    assert set(tasks[heavy[1]].changes()) == {".gitignore", "README.md"}
    site.archive_all()
    for past in heavy:
        for column, (what, unit, summary, target) in enumerate(ROWS):
            measured, against = (
                summary(values[column] for values in rounds[each]) for each in (past, UNTOUCHED)
            )
            yield Figure(f"Follow-up {past}, {what} ({agent})", measured, against, unit, target)


def measure() -> Iterator[Figure]:
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(folder, model) as site,
    ):
        for agent in os.environ.get("AGENT", "claude codex").split():
            yield from measure_agent(site, agent)
