from datetime import UTC, datetime
from decimal import Decimal

import pytest
from django.utils import timezone

from sandboxes.models import Sandbox, Uptime
from tasks.models import TaskSandbox
from tasks.turns.messages import send_message
from tasks.usage.actions import set_limits
from tests.support.tasks import play
from users.actions.tokens import create_api_token


def moment(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


class Clock:
    """For the code that asks the time. Models' defaults go on with the real one."""

    def __init__(self, monkeypatch):
        self.monkeypatch = monkeypatch

    def set(self, now):
        self.monkeypatch.setattr(timezone, "now", lambda: now)


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


def used(cost=None, tokens=(1000, 0, 100), partial=False):
    """What an agent reports as its turn ends."""
    usage = dict(zip(("input_tokens", "cached_tokens", "output_tokens"), tokens, strict=True))
    usage |= {"cost": cost, "tokens_partial": partial, "cost_partial": partial or cost is None}
    return ("usage", usage)


def spend(session, *usage, by=None, **options):
    """Play a whole turn, sending a message first unless one is starting."""
    if not session.turns.filter(status="starting").exists():
        send_message(session, "More", by=by or session.task.owner)
    return play(session, used(*usage, **options))


def ran(task, started_at, stopped_at=None):
    sandbox = Sandbox.objects.create(provider="local", provider_id=str(Sandbox.objects.count()))
    TaskSandbox.objects.create(task=task, sandbox=sandbox, active=False)
    Uptime.objects.create(sandbox=sandbox, started_at=started_at, stopped_at=stopped_at)


@pytest.fixture
def budget(organization, owner):
    return lambda dollars: set_limits(organization, budget=dollars and Decimal(dollars), by=owner)


@pytest.fixture
def api(client, owner):
    def call(path, body=None, *, by=owner):
        headers = {"Authorization": f"Bearer {create_api_token(by, 'Test', by=by)}"}
        if body is None:
            return client.get(f"/api/v1{path}", headers=headers)
        return client.patch(f"/api/v1{path}", body, "application/json", headers=headers)

    return call
