"""Keeps Stripe and the copies of its records in step."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from foundry.core.errors import explain
from foundry.core.jobs import Run, job
from organizations.billing import account, actions
from organizations.billing.client import StripeFailed, StripeRefused
from organizations.billing.copies import request_refresh
from organizations.billing.plans import is_enabled
from organizations.billing.seats import request_recount


@job("billing.refresh", slow=True)
def refresh(run: Run, *, organization_id: int) -> None:
    if is_enabled():
        with _retrying():
            actions.refresh(organization_id)
            actions.update_quantity(organization_id)


@job("billing.count_seats", slow=True)
def count_seats(run: Run, *, organization_id: int) -> None:
    if is_enabled():
        with _retrying():
            actions.update_quantity(organization_id)


@job("billing.count_all_seats", every=timedelta(minutes=10))
def count_all_seats(run: Run) -> None:
    """A seat also goes with its membership, however that ends. And the key may have changed."""
    if is_enabled():
        unchecked = account.unchecked_customers().values_list("organization", flat=True)
        for organization_id in unchecked.distinct():
            request_refresh(organization_id)
    for organization_id in filter(actions.miscounted_subscription, _with_customers()):
        request_recount(organization_id)


@job("billing.refresh_all", every=timedelta(days=1))
def refresh_all(run: Run) -> None:
    for organization_id in _with_customers():
        request_refresh(organization_id)


def _with_customers() -> list[int]:
    current = account.customers_in_mode().filter(deleted=False)
    return list(current.values_list("organization", flat=True).distinct()) if is_enabled() else []


@contextmanager
def _retrying() -> Iterator[None]:
    """A refusal would fail the job at once, but an outage passes."""
    try:
        yield
    except StripeRefused:
        raise
    except StripeFailed as failure:
        raise ConnectionError(explain(failure)) from None
