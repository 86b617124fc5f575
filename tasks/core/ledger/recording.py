"""Records an ended turn's usage, and alerts when spending nears or passes the monthly budget."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from django.db.models import Q

from auditlog.actions import append_audit_entry
from foundry.core import topics
from organizations.access import can_read
from organizations.models import Membership
from tasks.core.ledger.budgets import Spending, spending
from tasks.core.ledger.calls import NOTHING_USED, sum_of, unpriced_tokens
from tasks.core.ledger.periods import Period
from tasks.core.ledger.prices import HIGHEST_COST
from tasks.models import ModelCall, Task, Turn, TurnUsage, UsageLimits
from users.actions.inbox import notify
from users.models import Notification, User

FIGURES = ("input_tokens", "cached_tokens", "output_tokens", "tokens_partial", "cost_partial")
MANAGERS = (Membership.Role.OWNER, Membership.Role.ADMIN)


def count_calls(turn: Turn) -> list[ModelCall]:
    """Set an ending turn's usage from the calls that its gateway counted, if there are any.

    Unless the runner has collected them all, and said so with a count of nothing, more may come.
    """
    if calls := list(turn.model_calls.all()):
        usage = sum_of(calls)
        if turn.typed_usage != NOTHING_USED:
            usage = usage.replace(tokens_partial=True, cost_partial=True)
        turn.usage = usage.dump()
    return calls


def record_usage(task: Task, turn: Turn, seconds: float, calls: Sequence[ModelCall] = ()) -> None:
    """Record the usage of a turn that reached a runner. What nobody reported is null."""
    TurnUsage.objects.create(
        turn=turn,
        organization_id=task.organization_id,
        task=task,
        author_id=turn.author_id,
        agent=turn.session.agent,
        seconds=max(0, round(seconds)),
        **_figures(turn, calls),
    )
    _check_budget(task, turn)


def revise_usage(task: Task, turn: Turn) -> None:
    """Count a call that ended after its turn did. The transcript keeps what it said then."""
    calls = list(turn.model_calls.all())
    turn.usage = sum_of(calls).dump()
    turn.save(update_fields=["usage"])
    TurnUsage.objects.filter(turn=turn).update(**_figures(turn, calls))
    _check_budget(task, turn)


def _figures(turn: Turn, calls: Sequence[ModelCall]) -> dict[str, Any]:
    usage = turn.typed_usage
    return {
        # Without a gateway the cost comes from the sandbox, and must still fit its column.
        "cost": None if usage.cost is None else min(Decimal(usage.cost), HIGHEST_COST),
        **usage.model_dump(include=set(FIGURES), exclude_unset=True),
        **unpriced_tokens(calls),
    }


def _check_budget(task: Task, turn: Turn) -> None:
    # The lock makes the second of two turns that end at once see the usage of the first.
    budgeted = UsageLimits.objects.select_for_update().exclude(budget=None)
    if (limits := budgeted.filter(pk=task.organization_id).first()) and (
        spent := update_alert(limits)
    ):
        _notify_of_alert(task, turn, spent)


def update_alert(limits: UsageLimits) -> Spending | None:
    """Update the alert of a locked row. Return the spending if this raises a new alert."""
    spent = spending(limits)
    if spent.alert == limits.current_alert:
        return None
    limits.alert, limits.alert_month = spent.alert, Period.this_month().first
    limits.save(update_fields=["alert", "alert_month"])
    topics.publish_to_organization(limits.pk, "budget")
    if not spent.alert:
        return None
    append_audit_entry(
        limits.pk,
        "budget.reached" if spent.alert == UsageLimits.Alert.REACHED else "budget.neared",
        limits.organization,
        by=None,
        budget=f"${spent.budget:,.2f}",
        used=f"${spent.counted:,.2f}",
    )
    return spent


def _notify_of_alert(task: Task, turn: Turn, spent: Spending) -> None:
    """Notify the organization's managers, and the owner of the task that caused the alert."""
    text = f"{task.organization} has used {spent.percent} % of this month’s ${spent.budget:,.2f}."
    if spent.alert == UsageLimits.Alert.REACHED:
        text += " New messages are held."
    members = Membership.objects.filter(organization=task.organization_id)
    concerned = members.filter(Q(role__in=MANAGERS) | Q(user=task.owner_id))
    session = (
        turn.session if not turn.session.closed_at else task.sessions.filter(closed_at=None)[0]
    )
    for user in User.objects.filter(pk__in=concerned.values("user")):
        if can_read(user, task.repository_id):
            notify(
                user.pk, task.organization_id, task.pk, session.pk, Notification.Kind.BUDGET, text
            )
