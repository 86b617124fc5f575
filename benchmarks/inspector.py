"""How the inspector's pages slow down from 10,000 rows to a million, and what an export holds."""

import statistics
import sys
import time
import tracemalloc

from django.db import transaction
from django.test import Client
from django.test.utils import setup_databases, setup_test_environment, teardown_databases

from organizations.actions.organizations import create_organization
from tasks.creation.actions import create_task
from tests.inspector.history import add_history, pages_of
from users.models import User

SHORT = 10_000
RUNS = 5


def milliseconds(client: Client, path: str) -> float:
    """Of the processor, which includes SQLite's work and leaves out the machine's other load."""
    times = []
    for _ in range(RUNS):
        began = time.process_time()
        assert client.get(f"/admin/{path}").status_code == 200
        times.append(time.process_time() - began)
    return statistics.median(times) * 1000


def peak_of_export(client: Client, slug: str, rows: int) -> float:
    """In MB, after so many rows."""
    tracemalloc.start()
    for piece in client.get(f"/o/{slug}/settings/audit.csv"):
        if (rows := rows - piece.count(b"\n")) <= 0:
            break
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main(long: int) -> None:
    owner = User.objects.create(email="owner@example.com", is_admin=True)
    organization = create_organization("Acme", by=owner)
    repository = organization.repositories.create(name="app", kind="http")
    session = create_task(repository, "Fix the login page", by=owner).sessions.get()
    (client := Client()).force_login(owner)

    rounds = []
    for more in (SHORT, long - SHORT):
        with transaction.atomic():
            add_history(session, more)
        rounds.append(
            {name: milliseconds(client, path) for name, path in pages_of(session).items()}
        )

    print(f"| Page | {SHORT:,} rows, ms | {long:,} rows, ms | Ratio |\n| --- | --- | --- | --- |")
    for name, before in rounds[0].items():
        after = rounds[1][name]
        print(f"| {name} | {before:.0f} | {after:.0f} | {after / before:.1f} |")
    for rows in (2_000, 20_000):
        peak = peak_of_export(client, organization.slug, rows)
        print(f"Exporting {rows:,} audit entries holds {peak:.1f} MB at most.")


if __name__ == "__main__":
    setup_test_environment()
    databases = setup_databases(verbosity=0, interactive=False, serialized_aliases=[])
    try:
        main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
    finally:
        teardown_databases(databases, verbosity=0)
