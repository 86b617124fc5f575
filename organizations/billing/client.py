"""The Stripe client. Its library takes tens of megabytes, so it is loaded at the first call."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.utils.http import parse_http_date

from foundry.core.errors import Conflict
from organizations.billing.copies import store

if TYPE_CHECKING:
    from stripe import StripeObject
    from stripe._v1_services import V1Services

logger = logging.getLogger(__name__)

TIMEOUT = 15


class StripeFailed(Conflict):
    pass


class StripeRefused(StripeFailed):
    """Stripe understood the call and refused it."""


class StripeMissing(StripeRefused):
    """The call names an object that does not exist in this key's account and mode."""


@contextmanager
def stripe_api() -> Iterator["V1Services"]:
    import stripe

    stripe.enable_telemetry = False
    client = stripe.StripeClient(
        settings.FOUNDRY_STRIPE_SECRET_KEY,
        base_addresses={"api": settings.FOUNDRY_STRIPE_API_URL},
        max_network_retries=1,
        http_client=stripe.RequestsClient(timeout=TIMEOUT),
    )
    try:
        yield client.v1
    except stripe.StripeError as error:
        # Stripe's message goes only to the log: it is for the operator, and may quote part of the
        # key.
        logger.warning("Stripe: %s: %s", type(error).__name__, error)
        if isinstance(error, stripe.APIConnectionError):
            raise StripeFailed("Stripe cannot be reached. Try again in a moment.") from None
        if error.code == "resource_missing":
            raise StripeMissing(
                "Stripe does not know the price or the customer by this server’s key. "
                "The server’s operator can find out which with `foundry doctor`."
            ) from None
        failure = StripeRefused if isinstance(error, stripe.InvalidRequestError) else StripeFailed
        raise failure("Stripe refused the request. The server’s log has its reason.") from None


def store_response(answer: "StripeObject") -> None:
    """Store an object that Stripe answered with, or each one of a list."""
    assert answer.last_response
    as_of = parse_http_date(answer.last_response.headers["Date"])
    whole: Any = answer.last_response.data
    for each in whole["data"] if whole["object"] == "list" else [whole]:
        store(each, as_of, is_answer=True)


def verify(body: bytes, signature: str) -> None:
    """Verify a webhook's signature, and that it is at most five minutes old."""
    import stripe

    secret, tolerance = settings.FOUNDRY_STRIPE_WEBHOOK_SECRET, stripe.Webhook.DEFAULT_TOLERANCE
    try:
        stripe.WebhookSignature.verify_header(body.decode(), signature, secret, tolerance)
    except (stripe.SignatureVerificationError, UnicodeError):
        raise ValidationError("The signature is wrong, or too old.") from None
