import pytest

from foundry.core.jobs.registry import definitions
from foundry.core.models import Job
from organizations.billing import actions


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
