"""Which of the stored customers the server's Stripe key can reach.

Test mode, live mode and each other account have customers of their own. A key shows its mode, but
only Stripe can say whether it is of the same account as the last.
"""

from django.conf import settings
from django.db.models import QuerySet
from django.utils.crypto import salted_hmac

from organizations.models import Customer


def is_live() -> bool:
    return "_live_" in settings.FOUNDRY_STRIPE_SECRET_KEY


def team_prices() -> list[str]:
    return [settings.FOUNDRY_STRIPE_PRICE, *settings.FOUNDRY_STRIPE_OTHER_PRICES]


def fingerprint() -> str:
    """Changes with the key and the prices, after which every customer is fetched again."""
    words = " ".join([settings.FOUNDRY_STRIPE_SECRET_KEY, *team_prices()])
    return salted_hmac("stripe", words, algorithm="sha256").hexdigest()


def customers_in_mode() -> QuerySet[Customer]:
    """The customers of the key's mode, test or live, and those whose mode is unknown."""
    return Customer.objects.exclude(livemode=not is_live())


def customers() -> QuerySet[Customer]:
    """A customer counts until Stripe denies it, so that rolling a key takes nobody's plan away."""
    return customers_in_mode().exclude(missing=True, checked_with=fingerprint())


def unchecked_customers() -> QuerySet[Customer]:
    return customers_in_mode().filter(deleted=False).exclude(checked_with=fingerprint())
