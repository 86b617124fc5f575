"""Stores what a gateway's journal says of one sandbox. A record may come twice, and counts once."""

import logging
from collections import defaultdict
from collections.abc import Sequence

from django.db import InterfaceError, OperationalError, transaction
from django.utils import timezone

from sandboxes.gateway.grants import Json
from sandboxes.models import Sandbox
from tasks.core.ledger.calls import store_calls
from tasks.core.ledger.recording import revise_usage
from tasks.core.state import lock_task, lock_turn, publish_topic, save_task
from tasks.models import HostContact, Task, TaskSandbox, Turn
from tasks.scheduling.turn_status import stop_turn

logger = logging.getLogger(__name__)

MOST_CONTACTS = 1000


def store_journal(records: Sequence[Json]) -> None:
    by_sandbox = defaultdict(list)
    for record in records:
        by_sandbox[record["sandbox"]].append(record)
    for sandbox in Sandbox.objects.filter(provider_id__in=by_sandbox):
        try:
            _store(sandbox, by_sandbox[sandbox.provider_id])
        except (OperationalError, InterfaceError):
            raise  # The records stay in the journal until the database is back.
        except Exception:
            # This would recur, and no other sandbox's record would be stored ever again.
            logger.exception("Records of the sandbox %s were dropped.", sandbox.provider_id)


@transaction.atomic
def _store(sandbox: Sandbox, records: Sequence[Json]) -> None:
    if (link := TaskSandbox.objects.filter(sandbox=sandbox).first()) is None:
        _store_contacts(sandbox, records)
        return
    try:
        task = lock_task(link.task_id)
    except Task.DoesNotExist:
        return  # Its organization was deleted.
    store_records(task, sandbox, records)
    for record in _of_kind("over_budget", records):
        _stop_for_budget(task, record["turn"], record["reason"])


def store_records(task: Task, sandbox: Sandbox, records: Sequence[Json]) -> None:
    """Store the calls and the contacts of a locked task's sandbox."""
    if changed := store_calls(task, _of_kind("call", records)):
        for turn in Turn.objects.filter(pk__in=changed, status=Turn.Status.ENDED):
            revise_usage(task, turn)
            publish_topic(task, task.key)
    if _store_contacts(sandbox, records):
        publish_topic(task, f"network:{task.pk}")


def _store_contacts(sandbox: Sandbox, records: Sequence[Json]) -> bool:
    """Return whether anything was new."""
    if not (records := _of_kind("contact", records)):
        return False
    # A prewarmed sandbox has no task to lock.
    list(Sandbox.objects.select_for_update(no_key=True).filter(pk=sandbox.pk).values_list("pk"))
    rows = {(r.host, r.port, r.allowed): r for r in HostContact.objects.filter(sandbox=sandbox)}
    changed = {}
    for record in records:
        host, port, allowed = key = record["host"], record["port"], not record["refusal"]
        if key not in rows and len(rows) < MOST_CONTACTS:
            rows[key] = HostContact(sandbox=sandbox, host=host, port=port, allowed=allowed)
        if (row := rows.get(key)) and record["seq"] > row.seq:
            row.count, row.seq = row.count + record["count"], record["seq"]
            row.refusal, row.last_at = record["refusal"], timezone.now()
            changed[key] = row
    for row in changed.values():
        row.save()
    return bool(changed)


def _stop_for_budget(task: Task, turn_id: str, reason: str) -> None:
    """The agent's own call has failed, but a subagent's failure would not end the turn."""
    running = Turn.objects.filter(status=Turn.Status.RUNNING, stop_requested=False)
    if running.filter(pk=turn_id, session__task=task).exists():
        task, turn = lock_turn(turn_id)
        turn.stop_reason = reason
        turn.save(update_fields=["stop_reason"])
        stop_turn(task, turn)
        save_task(task)


def _of_kind(kind: str, records: Sequence[Json]) -> list[Json]:
    return [record for record in records if record["kind"] == kind]
