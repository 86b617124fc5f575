from importlib import import_module

import pytest

from foundry.core.jobs.registry import definitions
from foundry.core.models import Job
from organizations.billing import actions
from organizations.models import Customer, Subscription


def run_jobs():
    """Billing's, whether due or not, and no others."""
    while job := Job.objects.filter(name__startswith="billing.").order_by("id").first():
        job.delete()
        definitions()[job.name].function(None, **job.payload)


@pytest.fixture
def subscription(stripe, organization, owner):
    """As Stripe has it."""
    paid = stripe.pay(actions.start_checkout(organization, by=owner))
    actions.refresh(organization.pk)
    return paid


def as_first_released():
    """Leave the rows as an upgrade from the first release finds them, with no Checkout to go by."""
    first = import_module("organizations.migrations.0001_initial").Migration.operations
    for model in (Customer, Subscription):
        (created,) = [each for each in first if getattr(each, "name", "") == model.__name__]
        known = dict(created.fields)
        later = [f for f in model._meta.fields if f.name not in known and not f.is_relation]
        model.objects.update(as_of=0, **{field.name: field.get_default() for field in later})
