"""What is meant to change in released rows. Any other change fails the tests.

A migration that rewrites rows gets a function here, which makes the same change to a dump.
"""

from copy import deepcopy
from hashlib import sha256
from unittest.mock import ANY


def rows_of(tables, label):
    return tables[label]["rows"].values()


def set_keys_of_new_tasks_apart(tables):
    """tasks.0005"""
    sessions, seen = tables["tasks.Session"]["rows"], set()
    for turn in sorted(rows_of(tables, "tasks.Turn"), key=lambda turn: turn["created_at"]):
        task = sessions[turn["session_id"]]["task_id"]
        if task not in seen and (key := turn["idempotency_key"]):
            turn["idempotency_key"] = sha256(f"new task {key}".encode()).hexdigest()
        seen.add(task)


def read_requests_that_nobody_waits_on(tables):
    """tasks.0008"""
    sessions = tables["tasks.Session"]["rows"]
    for each in rows_of(tables, "users.Notification"):
        if (
            each["kind"] == "needs_input"
            and sessions[each["session_id"]]["status"] != "needs_input"
        ):
            each["read_at"] = each["read_at"] or ANY


MIGRATIONS = [set_keys_of_new_tasks_apart, read_requests_that_nobody_waits_on]


def after_migrating(released_tables):
    tables = deepcopy(released_tables)
    for migrate in MIGRATIONS:
        migrate(tables)
    return tables


def after_restoring(released_tables):
    """A copy forgets the original's sandboxes and access to GitHub, as docs/backups.md says."""
    tables = after_migrating(released_tables)
    for label in ("sandboxes.Installation", "organizations.RepositoryAccess"):
        tables[label]["rows"] = {}
    for sandbox in rows_of(tables, "sandboxes.Sandbox"):
        status = "asleep" if sandbox["status"] == "running" else sandbox["status"]
        if status != "destroyed":
            sandbox |= {"status": status, "address": "", "sealed_token": ""}
    for uptime in rows_of(tables, "sandboxes.Uptime"):
        uptime["stopped_at"] = uptime["stopped_at"] or ANY
    for identity in rows_of(tables, "githubdata.Identity"):
        identity |= {"sealed_token": "", "sealed_refresh_token": "", "expires_at": ANY}
    return tables
