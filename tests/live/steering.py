"""Ways to hold a real agent at a chosen point, and to look behind the API."""

import sqlite3
from contextlib import closing, suppress
from uuid import UUID

import psutil

from tests.support.waiting import until

# The agent waits in this tool call until the test calls `release`.
HOLD = "[[run touch ~/held; until test -e ~/go; do sleep 0.05; done; rm ~/held ~/go]]"


def query(site, statement, *values):
    with closing(sqlite3.connect(site.home / "foundry.sqlite3", timeout=20)) as database, database:
        return database.execute(statement, values).fetchall()


def disk_of(task):
    """The folder of the task's sandbox, which holds its `workspace` and `home`."""
    site = task.person.site
    statement = "SELECT sandbox_id FROM tasks_tasksandbox WHERE task_id = ? AND active AND cloned"
    rows = until(lambda: query(site, statement, UUID(task.id).hex), "a sandbox")
    return site.home / "sandboxes" / rows[0][0]


def wait_until_held(task):
    until((disk_of(task) / "home/held").exists, "the agent to reach its tool call")


def release(task):
    (disk_of(task) / "home/go").touch()


def processes_in(site, disk):
    """Under bubblewrap the outermost one names the disk, and without it they work there."""
    found = set()
    for process in site.leftovers():
        with suppress(psutil.Error):
            if str(disk) in " ".join([*process.cmdline(), process.cwd()]):
                found |= {process, *process.children(recursive=True)}
    return found


def kill_sandbox(task):
    for process in processes_in(task.person.site, disk_of(task)):
        with suppress(psutil.NoSuchProcess):
            process.kill()


def asked(task, kind="permission", number=1):
    """Wait for the agent's `number`th request, and return its path in the API."""
    return f"/{kind}s/{task.event(kind, number)[kind]}"


def finished(person, accepted, status="done"):
    return person.finished(accepted["job"], status)


def retry(task, events):
    task.person.post(f"/messages/{events[-1]['turn']}/retry")


def printed(events):
    return "".join(event["text"] for event in events if event["kind"] == "tool_output")
