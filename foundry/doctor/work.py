"""Checks Redis, the roles, the job queue and the clocks."""

import time
from collections.abc import Iterator
from datetime import timedelta

from django.conf import settings
from django.db import connection
from django.utils import timezone

from foundry.core import presence
from foundry.core.models import Job
from foundry.doctor.data import is_set_up
from foundry.doctor.findings import Finding, note, ok, problem
from foundry.health import ROLES
from foundry.processes.home import is_held
from foundry.processes.valkey import redis_problem

# The limit is higher for slow jobs, which normally wait for one another.
LONGEST_WAIT = {Job.Lane.QUICK: timedelta(minutes=5), Job.Lane.SLOW: timedelta(hours=1)}
# In seconds. A lease lasts 20.
LARGEST_SKEW = 5


def is_running() -> bool:
    return is_held() or (not redis_problem() and any(map(presence.is_present, ROLES)))


def redis() -> Iterator[Finding]:
    if not (cause := redis_problem().rstrip(".")):
        yield ok("The embedded Valkey answers." if settings.VALKEY_SOCKET else "It answers.")
    elif not settings.VALKEY_SOCKET:
        yield problem(f"It does not answer: {cause}.", "Start it, or correct REDIS_URL.")
    elif is_held():
        yield problem(f"The embedded Valkey does not answer: {cause}.", "Restart `foundry serve`.")
    else:
        yield ok("`foundry serve` brings its own.")


def roles() -> Iterator[Finding]:
    if not is_running():
        yield note("Foundry is not running.", "`foundry serve` starts it.")
    elif absent := [role for role in ROLES if not presence.is_present(role)]:
        for role in absent:
            yield problem(f"No {role} is at work.", f"See the log, or start `foundry {role}`.")
    else:
        yield ok("A worker and a runner are at work.")


def queue() -> Iterator[Finding]:
    if not (is_running() and is_set_up()):
        yield ok("Any jobs wait for the next start.")
        return
    now, fronts = timezone.now(), Job.objects.filter(place=Job.Position.FRONT)
    overdue = [
        (lane, job)
        for lane, longest in LONGEST_WAIT.items()
        if (job := fronts.filter(lane=lane, due_at__lt=now - longest).order_by("due_at").first())
    ]
    for lane, job in overdue:
        minutes = (now - job.due_at) // timedelta(minutes=1)
        yield problem(
            f"{job} has waited {minutes:,} minutes for a worker.",
            f"Raise FOUNDRY_{lane.upper()}_JOBS. The inspector shows what holds the workers.",
        )
    if not overdue:
        yield ok("No job is overdue.")


def clock() -> Iterator[Finding]:
    """Check for clock skew, because leases compare the times of different hosts."""
    ahead_of = {}
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            (then,) = cursor.execute("SELECT clock_timestamp()").fetchone()
        ahead_of["PostgreSQL"] = time.time() - then.timestamp()
    if not settings.VALKEY_SOCKET:
        seconds, microseconds = presence.redis().time()
        ahead_of["Redis"] = time.time() - seconds - microseconds / 1e6
    apart = {other: abs(skew) for other, skew in ahead_of.items() if abs(skew) > LARGEST_SKEW}
    for other, skew in apart.items():
        yield problem(f"It is {skew:,.0f} seconds from that of {other}.", "Turn on NTP on both.")
    if not apart:
        yield ok(f"It agrees with {' and '.join(ahead_of)}." if ahead_of else "There is only one.")
