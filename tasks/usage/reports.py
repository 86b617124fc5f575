"""Builds reports of usage over a period. A report makes a fixed number of queries."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from typing import Any
from uuid import UUID

from django.db.models import Exists, OuterRef, QuerySet
from django.db.models.functions import TruncDate

from organizations.access import readable_by
from organizations.models import Organization
from tasks.core.ledger.periods import Period, seconds_by_day
from tasks.core.ledger.totals import SUMS, Totals
from tasks.core.ledger.uptime import sandbox_seconds, uptime_intervals
from tasks.models import Task, TurnUsage
from tasks.usage.owners import Owners
from users.models import User

BREAKDOWNS = ("day", "person", "repository", "agent", "task")


@dataclass
class Row(Totals):
    key: str = ""  # a date, an email address, an agent's name or an id
    name: str = ""


@dataclass
class Report:
    period: Period
    totals: Totals = field(default_factory=Totals)
    by: dict[str, list[Row]] = field(default_factory=dict)


@dataclass(frozen=True)
class Fact:
    """The usage of one task on one day, by one person and one agent."""

    day: date
    task_id: UUID
    totals: Totals
    # Sandbox time and merges count for the task's owner at the time, and for no agent. None means
    # the task's current owner.
    author_id: int | None = None
    agent: str = ""


def visible_usage(user: User, organization: Organization, period: Period) -> QuerySet[TurnUsage]:
    return TurnUsage.objects.filter(
        readable_by(user, "task__repository"),
        organization=organization,
        at__gte=period.start,
        at__lt=period.end,
    )


def usage_report(user: User, organization: Organization, period: Period) -> Report:
    """Report on the repositories that the person may read.

    Days are in order of date. The other breakdowns have the highest cost first.
    """
    tasks = Task.objects.filter(readable_by(user), organization=organization)
    facts = _facts(visible_usage(user, organization, period), tasks, period)
    named = tasks.select_related("repository").only("title", "owner", "repository__name")
    task_of = named.in_bulk({fact.task_id for fact in facts})
    facts = [fact for fact in facts if fact.task_id in task_of]
    people = User.objects.in_bulk({_person(fact, task_of[fact.task_id]) for fact in facts})

    report = Report(period)
    rows: dict[str, dict[str, Row]] = defaultdict(dict)
    rows["day"] = {str(day): Row(key=str(day), name=str(day)) for day in period.days}
    for fact in facts:
        task = task_of[fact.task_id]
        person = people[_person(fact, task)]
        report.totals.add(fact.totals)
        for breakdown, key, name in (
            ("day", str(fact.day), str(fact.day)),
            ("person", person.email, person.display_name),
            ("repository", str(task.repository_id), task.repository.name),
            ("agent", fact.agent, fact.agent),
            ("task", str(task.pk), task.title),
        ):
            if key:
                rows[breakdown].setdefault(key, Row(key=key, name=name)).add(fact.totals)
    report.by = {name: sorted(rows[name].values(), key=_highest_cost_first) for name in BREAKDOWNS}
    report.by["day"] = list(rows["day"].values())
    return report


def task_totals(task: Task) -> Totals:
    totals = Totals.summed(task.usage.aggregate(**SUMS))
    totals.uptime = sandbox_seconds(Task.objects.filter(pk=task.pk))
    return totals


def _facts(usage: QuerySet[TurnUsage], tasks: QuerySet[Task], period: Period) -> list[Fact]:
    groups: Any = usage.values("task", "author", "agent", day=TruncDate("at")).annotate(**SUMS)
    facts = [
        Fact(row["day"], row["task"], Totals.summed(row), row["author"], row["agent"])
        for row in groups
    ]
    owners = Owners(tasks, since=period.start)
    facts += [
        Fact(day, task_id, Totals(uptime=seconds), owner_id)
        for task_id, started, stopped in uptime_intervals(tasks, period)
        for owner_id, start, end in owners.during(task_id, started, stopped)
        for day, seconds in seconds_by_day(start, end)
    ]
    # A merged task counts only if an agent worked on it, and not if someone only opened its pull
    # request here.
    merged = tasks.filter(
        Exists(TurnUsage.objects.filter(task=OuterRef("pk"))),
        first_merged_at__gte=period.start,
        first_merged_at__lt=period.end,
    )
    return facts + [
        Fact(day, task_id, Totals(tasks_merged=1), owners.at(task_id, at))
        for task_id, at, day in merged.values_list(
            "pk", "first_merged_at", TruncDate("first_merged_at")
        )
    ]


def _person(fact: Fact, task: Task) -> int:
    return fact.author_id or task.owner_id


def _highest_cost_first(row: Row) -> tuple[object, ...]:
    return -row.reported_cost, -row.tokens, -row.uptime, row.name, row.key
