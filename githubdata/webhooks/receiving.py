"""Verifies and stores a delivery. The rest happens in the queue."""

import hmac
import json
from datetime import timedelta
from urllib.parse import parse_qs

from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.utils import timezone

from foundry.core import topics
from foundry.core.jobs import enqueue
from foundry.core.text import one_line, storable_json
from githubdata.client import Payload
from githubdata.models import Installation, Receipt
from githubdata.payloads import LONGEST_TEXT
from githubdata.webhooks.handlers import HANDLERS, PARTS

Outcome = Receipt.Outcome

LONGEST_NAME = 100
REFUSED = "refused"
REFUSALS_NOTED_EVERY = timedelta(minutes=1)


def verify(body: bytes, signature: str, secret: str) -> None:
    if not secret:
        raise PermissionDenied("This server has no webhook secret to check the signature with.")
    expected = "sha256=" + hmac.new(secret.encode(), body, "sha256").hexdigest()
    if not hmac.compare_digest(expected.encode(), signature.encode(errors="replace")):
        raise PermissionDenied("The signature does not match this server’s webhook secret.")


def parse(body: bytes) -> Payload:
    """GitHub sends JSON, or a form with the JSON in one field."""
    try:
        is_form = body.startswith(b"payload=")
        payload = json.loads(parse_qs(body.decode())["payload"][0] if is_form else body)
    except (ValueError, KeyError, RecursionError):
        payload = None
    if not isinstance(payload, dict):
        raise ValidationError("The body is not a JSON object.")
    return payload


@transaction.atomic
def receive(delivery: str, event: str, payload: Payload) -> None:
    if not (delivery and event) or delivery == REFUSED:
        raise ValidationError("X-GitHub-Delivery or X-GitHub-Event is missing.")
    installation = _installation(payload)
    wanted = event in HANDLERS and (installation or event == "github_app_authorization")
    parts = {name: payload[name] for name in PARTS if wanted and name in payload}
    fields = {
        "event": _name(event),
        "action": _name(payload.get("action") or ""),
        "installation": installation,
        "payload": storable_json(parts, longest=LONGEST_TEXT),
        "outcome": Outcome.WAITING if wanted else Outcome.IGNORED,
    }
    # A redelivery has the same id. It is how an operator retries a failed or ignored delivery.
    retriable = [Outcome.FAILED, Outcome.IGNORED]
    Receipt.objects.filter(delivery=_name(delivery), outcome__in=retriable).delete()
    receipt, is_new = Receipt.objects.get_or_create(delivery=_name(delivery), defaults=fields)
    if is_new and wanted:
        key = f"github:{installation.organization_id if installation else 'app'}"
        enqueue("github.process_webhook", key, receipt_id=receipt.pk)
    elif installation:
        topics.publish_to_organization(installation.organization_id, "github")


def note_refusal(reason: str) -> None:
    """Record a refusal for the settings page, at most once a minute, since anyone can cause one."""
    now = timezone.now()
    recent = Receipt.objects.filter(delivery=REFUSED, received_at__gt=now - REFUSALS_NOTED_EVERY)
    if not recent.exists():
        fields = {"outcome": Outcome.REFUSED, "error": reason, "received_at": now}
        Receipt.objects.update_or_create(delivery=REFUSED, defaults=fields)
        for organization_id in set(Installation.objects.values_list("organization", flat=True)):
            topics.publish_to_organization(organization_id, "github")


def settle(receipt: Receipt, outcome: Receipt.Outcome, error: str = "") -> None:
    Receipt.objects.filter(pk=receipt.pk).update(outcome=outcome, error=error, payload={})
    if receipt.installation:
        topics.publish_to_organization(receipt.installation.organization_id, "github")


def _installation(payload: Payload) -> Installation | None:
    match payload:
        case {"installation": {"id": int(installation_id)}}:
            return Installation.objects.filter(pk=installation_id).first()
    return None


def _name(text: object) -> str:
    return one_line(str(text))[:LONGEST_NAME]
