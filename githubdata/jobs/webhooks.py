from datetime import timedelta

from django.conf import settings
from django.utils import timezone

from foundry.core.jobs import Run, job
from githubdata.models import Receipt
from githubdata.webhooks.handlers import HANDLERS
from githubdata.webhooks.receiving import settle

BATCH = 500


def gave_up(error: str, *, receipt_id: int) -> None:
    if receipt := Receipt.objects.filter(pk=receipt_id).first():
        settle(receipt, Receipt.Outcome.FAILED, error)


@job("github.process_webhook", attempts=3, on_give_up=gave_up)
def process_webhook(run: Run, *, receipt_id: int) -> None:
    if receipt := Receipt.objects.filter(pk=receipt_id, outcome=Receipt.Outcome.WAITING).first():
        HANDLERS[receipt.event](receipt)
        settle(receipt, Receipt.Outcome.PROCESSED)


@job("github.prune_receipts", every=timedelta(hours=6), slow=True)
def prune_receipts(run: Run) -> int:
    kept_for = timedelta(days=settings.FOUNDRY_WEBHOOK_DAYS)
    settled = Receipt.objects.exclude(outcome=Receipt.Outcome.WAITING)
    old = settled.filter(received_at__lt=timezone.now() - kept_for).values("pk")
    total = 0
    while deleted := Receipt.objects.filter(pk__in=old[:BATCH]).delete()[0]:
        total += deleted
    return total
