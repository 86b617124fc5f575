from datetime import timedelta
from decimal import Decimal

import pytest
from django.core.exceptions import PermissionDenied

from auditlog.models import AuditEntry
from foundry.core.models import Job
from organizations.models import Repository, TaskSummary
from tasks.core.ledger.budgets import limits_of, spending
from tasks.core.ledger.periods import Period
from tasks.core.state import lock_task, save_task
from tasks.creation.actions import create_task
from tasks.operations.actions import enqueue_operation, request_operation
from tasks.operations.archive import archive_task
from tasks.operations.merge import merge_task
from tasks.operations.push import push_task
from tasks.scheduling.jobs import free_stuck
from tasks.turns.messages import edit_message, send_message, withdraw_message
from tasks.usage.actions import set_limits
from tasks.usage.jobs import apply_limits, recheck_holds
from tests.support.people import person
from tests.support.tasks import begin, events, finish, fresh
from tests.tasks.usage.conftest import spend, used


@pytest.fixture
def held(session, owner, budget):
    budget(10)
    spend(session, "10")
    return send_message(session, "And the tests", by=owner)


def run_releases():
    for job in Job.objects.filter(name="tasks.release_held"):
        recheck_holds(None, **job.payload)


def alerts(user):
    return list(
        user.notifications.filter(kind="budget").order_by("id").values_list("text", flat=True)
    )


def test_it_warns_once_at_four_fifths_and_once_more_when_used_up(session, owner, budget):
    budget(10)
    spend(session, "7.999999")
    assert not alerts(owner)
    for cost in ("0.000001", "1", "1"):
        spend(session, cost)
    assert alerts(owner) == [
        "Acme has used 80 % of this month’s $10.00.",
        "Acme has used 100 % of this month’s $10.00. New messages are held.",
    ]
    audited = AuditEntry.objects.filter(action__startswith="budget").order_by("id")
    assert [entry.action for entry in audited] == ["budget.neared", "budget.reached"]


def test_managers_and_the_tasks_owner_are_told(session, organization, owner, teammate, budget):
    bystander = person("bystander@example.com", organization, "member")
    budget(10)
    spend(session, "1")
    spend(session, "8", by=teammate)
    assert [len(alerts(each)) for each in (owner, teammate, bystander)] == [1, 1, 0]


def test_a_raised_budget_warns_again_at_its_own_mark(session, owner, budget):
    budget(10)
    spend(session, "9")
    budget(20)
    spend(session, "8")
    assert len(alerts(owner)) == 2


def test_a_held_message_is_kept_in_view_and_nothing_works_on_it(held, task, session, client, owner):
    assert held.status == "waiting"
    assert {fresh(task).status, fresh(session).status, TaskSummary.objects.get().status} == {"held"}
    assert not Job.objects.filter(payload__turn_id=str(held.pk)).exists()
    edit_message(held, "And the docs", by=owner)
    client.force_login(owner)
    page = client.get(session.get_absolute_url()).text
    for words in ("Acme has used this month’s budget of $10.00.", "And the docs", "Budget used"):
        assert words in page


def test_a_running_turn_finishes_and_the_message_behind_it_is_held(session, task, owner, budget):
    budget(10)
    agent = begin(session)
    behind = send_message(session, "More", by=owner)
    agent.does(used("25"))
    assert agent.ends().outcome == "done"
    assert (fresh(behind).status, fresh(task).status) == ("waiting", "held")


@pytest.mark.parametrize("raised", [11, None])
def test_raising_the_budget_releases_messages_in_order(held, task, session, owner, budget, raised):
    second = send_message(session, "Then this", by=owner)
    budget(raised)
    run_releases()
    assert [fresh(each).status for each in (held, second, task)] == [
        "starting",
        "waiting",
        "starting",
    ]
    assert fresh(task).hold == ""


def test_the_next_month_releases_them(held, organization, clock):
    end = Period.this_month().end
    clock.set(end - timedelta(seconds=1))
    apply_limits(None)
    assert fresh(held).status == "waiting"
    clock.set(end)
    apply_limits(None)
    assert fresh(held).status == "starting"
    assert limits_of(organization.pk).current_alert == ""


def test_push_and_merge_go_ahead_of_a_held_message(held, task, owner):
    push, merge = push_task(task, by=owner), merge_task(task, by=owner)
    assert (push.status, merge.status, fresh(task).status) == ("running", "queued", "held")
    finish(push)
    assert fresh(merge).status == "running"
    finish(merge)
    assert (fresh(held).status, fresh(task).status) == ("waiting", "held")


def test_a_release_waits_for_the_operation_that_went_ahead(held, task, owner, budget):
    push = push_task(task, by=owner)
    budget(None)
    run_releases()
    assert fresh(held).status == "waiting"
    finish(push)
    assert fresh(held).status == "starting"


def test_the_push_of_an_automatic_fix_stays_behind_its_message(held, task, owner):
    assert request_operation(task, "push", after_turn=str(held.pk), by=owner).status == "queued"
    assert merge_task(task, by=owner).status == "running"


def test_the_end_of_a_pull_request_waits_for_held_messages(held, task, owner):
    locked = lock_task(task.pk)
    release = enqueue_operation(locked, "archive", {"release": True}, by=owner)
    save_task(locked)
    assert (fresh(release).status, fresh(held).status) == ("queued", "waiting")
    withdraw_message(held, by=owner)
    assert fresh(release).status == "running"


def test_archiving_ends_held_messages(held, task, session, owner):
    operation = archive_task(task, by=owner)
    assert fresh(operation).status == "running"
    finish(operation)
    assert (fresh(held).outcome, fresh(task).status, fresh(task).hold) == (
        "cancelled",
        "archived",
        "",
    )
    assert events(session, "user_message")[-1]["text"] == "And the tests"
    assert not task.claims.exists()


def test_a_held_task_is_not_taken_for_a_stuck_one(held):
    Job.objects.all().delete()
    assert free_stuck(None) == []


def test_withdrawing_the_last_held_message_ends_the_hold(held, task, owner):
    withdraw_message(held, by=owner)
    assert (fresh(task).status, fresh(task).hold) == ("idle", "")


def test_a_new_task_is_held_too_but_not_the_demo_or_anothers(held, repository, owner, outsider):
    assert create_task(repository, "Another", agent="claude", by=owner).status == "held"
    foreign = Repository.objects.create(organization=outsider.organizations.get(), name="b")
    assert create_task(foreign, "Theirs", agent="claude", by=outsider).status == "starting"
    Repository.objects.update(is_demo=True)
    assert create_task(fresh(repository), "Demo", agent="claude", by=owner).status == "starting"


def test_tokens_without_a_cost_count_at_the_organizations_prices(session, task, owner, budget):
    budget(10)
    spend(session, "1")
    spend(session, None, tokens=(3_000_000, 1_000_000, 200_000))
    spent = spending(limits_of(task.organization_id))
    assert (spent.reported, spent.estimated, spent.undercounted_turns) == (1, Decimal("9.3"), 0)
    turn = send_message(session, "More", by=owner)
    assert turn.status == "waiting"
    set_limits(task.organization, input_price=0, output_price=0, by=owner)
    run_releases()
    assert fresh(turn).status == "starting"


def test_turns_that_told_too_little_are_named(session, client, owner, budget):
    budget(10)
    begin(session).ends("interrupted", "Gone.")
    client.force_login(owner)
    assert "Not all usage is known for 1 turn," in client.get("/o/acme/usage/").text


def test_only_a_manager_sets_limits(organization, teammate):
    with pytest.raises(PermissionDenied):
        set_limits(organization, budget=Decimal(1), by=teammate)


def post_budget(client, typed):
    return client.post(
        "/o/acme/settings/limits/", {"budget": typed, "input_price": 3, "output_price": 15}
    )


@pytest.mark.parametrize("typed", ["1500", " $1,500 ", "1 500.00 USD", "1,500.0"])
def test_a_budget_is_taken_as_people_write_it(client, organization, owner, typed):
    client.force_login(owner)
    assert post_budget(client, typed).status_code == 302
    assert limits_of(organization.pk).budget == 1500


@pytest.mark.parametrize("typed", ["12,50", "-1", "NaN", "1e999999", "0.001", "lots", "1\0"])
def test_a_doubtful_budget_is_refused(client, organization, owner, typed):
    client.force_login(owner)
    assert post_budget(client, typed).status_code == 400
    assert limits_of(organization.pk).budget is None


def test_the_api_changes_only_the_limits_that_it_is_given(api, held, task):
    limits = api("/orgs/acme/limits", {"turn_minutes": 30}).json()
    assert (limits["budget"], limits["turn_minutes"]) == ("10.00", 30)
    assert limits["this_month"]["alert"] == "reached"
    assert api(f"/tasks/{task.pk}").json()["hold"] == "Acme has used this month’s budget of $10.00."
    assert api("/orgs/acme/limits", {"budget": None}).json()["budget"] is None
    assert api("/orgs/acme/limits", {"input_price": None}).status_code == 400
