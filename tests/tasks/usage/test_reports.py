import csv
from datetime import date, timedelta
from decimal import Decimal

import pytest
from django.utils import timezone

from organizations.models import Repository, TaskSummary
from tasks.core.ledger.periods import Period
from tasks.core.state import lock_task, save_task
from tasks.creation.actions import create_task
from tasks.models import Task, TurnUsage
from tasks.operations.merge import merge_task
from tasks.scheduling.turn_status import end_turn
from tasks.templatetags.usage import minutes, money, tokens
from tasks.turns.messages import send_message, withdraw_message
from tasks.usage.reports import usage_report
from tests.support.people import person
from tests.support.tasks import begin, finish
from tests.tasks.pages.test_query_counts import count
from tests.tasks.usage.conftest import moment, ran, spend

FIGURES = ("input_tokens", "output_tokens", "tokens_partial", "cost", "cost_partial")


def figures(answer):
    return tuple(answer[name] for name in FIGURES)


def table(response):
    return list(csv.DictReader(b"".join(response).decode("utf-8-sig").splitlines()))


def another_session(organization, by, agent="codex", **fields):
    name = f"repository-{Repository.objects.count()}"
    repository = Repository.objects.create(organization=organization, name=name, url=name, **fields)
    return create_task(repository, "=Another", agent=agent, by=by).sessions.get()


def test_a_month_without_work_is_exactly_nothing(api):
    answer = api("/orgs/acme/usage").json()
    assert (*figures(answer), answer["sandbox_seconds"]) == (0, 0, False, "0.000000", False, 0)


def test_money_adds_up_exactly(api, session, task):
    for cost in ("0.1", "0.2", "0.000001"):
        spend(session, cost)
    for path in ("/orgs/acme/usage", f"/tasks/{task.pk}/usage"):
        assert figures(api(path).json()) == (3000, 300, False, "0.300001", False)


def test_a_turn_counts_once_and_only_if_it_reached_its_agent(session, owner):
    turn = spend(session, "1")
    end_turn(turn.pk, "done")
    unstarted = send_message(session, "No sandbox", by=owner)
    withdraw_message(send_message(session, "Never mind", by=owner), by=owner)
    end_turn(unstarted.pk, "failed", "No key.")
    assert TurnUsage.objects.get().turn == turn


def test_what_is_unknown_shows_as_such_everywhere(api, client, session, owner):
    begin(session).ends("interrupted", "Gone.")
    client.force_login(owner)
    assert figures(api("/orgs/acme/usage").json()) == (0, 0, True, None, True)
    assert figures(api("/orgs/acme/usage/turns").json()["items"][0]) == (
        None,
        None,
        True,
        None,
        True,
    )
    for by in ("turn", "task"):
        (row,) = table(client.get(f"/o/acme/usage/export/?by={by}"))
        cells = [row[name] for name in ("input_tokens", "tokens_are", "cost_usd", "cost_is")]
        assert cells == ["", "unknown", "", "unknown"]
    assert "cost unknown" in client.get(session.get_absolute_url()).text
    assert '<rect class="unknown"' in client.get("/o/acme/usage/").text


def test_a_sum_with_an_unknown_in_it_is_a_lower_bound(api, client, session, owner):
    spend(session, "1.239")
    spend(session, None)
    client.force_login(owner)
    assert figures(api("/orgs/acme/usage").json()) == (2000, 200, False, "1.239000", True)
    (row,) = table(api("/orgs/acme/usage/export?by=person"))
    assert (row["cost_usd"], row["cost_is"], row["tokens_are"]) == ("1.239000", "at least", "exact")
    for url in (session.get_absolute_url(), "/o/acme/usage/"):
        assert "at least $1.23" in client.get(url).text


def test_breakdowns_add_up_to_the_total(api, session, task, organization, owner, teammate):
    spend(session, "1")
    spend(session, "2", by=teammate)
    spend(another_session(organization, owner), None)

    def by(name):
        rows = api(f"/orgs/acme/usage?by={name}").json()["rows"]
        assert sum(row["input_tokens"] for row in rows) == 3000
        return [(row["name"], row["cost"] and Decimal(row["cost"])) for row in rows if row["turns"]]

    assert by("person") == [("Teammate", 2), ("Owner", 1)]
    assert by("repository") == [("app", 3), ("repository-1", None)]
    assert by("agent") == [("claude", 3), ("codex", None)]
    assert by("task") == [(task.title, 3), ("=Another", None)]
    assert sum(cost for _, cost in by("day")) == 3


def test_sandbox_time_is_split_at_midnight_and_includes_what_runs(task, organization, owner, clock):
    Task.objects.update(created_at=moment("2026-01-31 22:00"))
    ran(task, moment("2026-01-31 20:00"), moment("2026-02-01 00:30"))  # prepared ahead
    ran(task, moment("2026-02-02 23:00"))
    clock.set(moment("2026-02-03 00:10"))
    january, february, march = (
        usage_report(owner, organization, Period.month_of(date(2026, month, 1)))
        for month in (1, 2, 3)
    )
    assert [each.totals.sandbox_seconds for each in (january, february, march)] == [7200, 6000, 0]
    assert [row.sandbox_seconds for row in february.by["day"][:4]] == [1800, 3600, 600, 0]
    assert [(row.name, row.sandbox_seconds) for row in february.by["person"]] == [("Owner", 6000)]


def test_the_header_shows_minutes_and_cost(client, task, session, owner):
    Task.objects.update(created_at=moment("2026-01-01 00:00"))
    ran(task, moment("2026-01-31 23:30"), moment("2026-02-01 00:12"))
    spend(session, "1.5")
    client.force_login(owner)
    assert "42 min · $1.50" in client.get(session.get_absolute_url()).text


def test_merged_tasks_count_once_whichever_way_they_went(api, session, task, organization, owner):
    for _ in range(2):
        spend(session, "2")
        finish(merge_task(task, by=owner))
    through_pull, abandoned = (another_session(organization, owner) for _ in range(2))
    spend(through_pull, "1")
    spend(abandoned, "2")
    TaskSummary.objects.filter(pk=through_pull.task_id).update(pull_state="merged")
    save_task(lock_task(through_pull.task_id))
    answer = api("/orgs/acme/usage").json()
    assert (answer["tasks_merged"], answer["cost_per_merged_task"]) == (2, "3.500000")


def test_a_repository_that_github_withholds_is_left_out(
    api, session, organization, owner, teammate
):
    spend(session, "1")
    hidden = another_session(organization, owner, kind="github")
    spend(hidden, "5")
    Task.objects.update(created_at=moment("2026-01-01 00:00"))
    ran(hidden.task, timezone.now() - timedelta(hours=1))
    answer = api("/orgs/acme/usage?by=repository", by=teammate).json()
    assert (answer["cost"], answer["sandbox_seconds"], len(answer["rows"])) == ("1.000000", 0, 1)
    assert len(table(api("/orgs/acme/usage/export", by=teammate))) == 1
    assert [row["title"] for row in table(api("/orgs/acme/usage/export"))][1] == "'=Another"


@pytest.mark.parametrize(
    "query",
    [
        "since=2026-02-02&until=2026-02-01",
        "since=2020-01-01",
        "since=yesterday",
        "until=0001-01-01",
        "since=9999-12-01&until=9999-12-31",
        "by=colour",
    ],
)
def test_a_bad_period_is_refused(api, client, owner, query):
    client.force_login(owner)
    assert api(f"/orgs/acme/usage?{query}").status_code == 400
    for path in ("usage/", "usage/export/"):
        assert client.get(f"/o/acme/{path}?{query}").status_code == 400


def test_the_page_costs_the_same_however_much_there_is(client, session, organization, owner):
    client.force_login(owner)
    spend(session, "1")
    few = count(client, "/o/acme/usage/?by=task")
    for number in range(5):
        other = another_session(
            organization, person(f"{number}@example.com", organization, "member")
        )
        spend(other, "1")
        ran(other.task, timezone.now())
    assert count(client, "/o/acme/usage/?by=task") == few


def test_a_lower_bound_is_never_rounded_up():
    assert [money("1.239"), money("1.239", True), money("0.004"), money("0.004", True)] == [
        "$1.24",
        "at least $1.23",
        "under $0.01",
        "at least $0.004",
    ]
    assert [tokens(999), tokens(1_999, True), tokens(999_999), tokens(0, True)] == [
        "999",
        "at least 1.9k",
        "999.9k",
        "unknown",
    ]
    assert [minutes(each) for each in (0, 5, 3600, 3660)] == ["0 min", "<1 min", "1 h", "1 h 1 min"]
