from datetime import timedelta
from uuid import uuid4

from django.utils import timezone

from sandboxes.actions import is_alive, stop_sandbox
from sandboxes.models import Installation, Sandbox
from sandboxes.providers import provider_named
from sandboxes.reconciling import reconcile
from tests.support.tasks import fresh

local = provider_named("local")


def test_rows_follow_reality_and_reality_follows_rows(make_sandbox):
    healthy, dead, rowless, destroyed, asleep, stray, starting = (make_sandbox() for _ in range(7))
    local.stop(dead.provider_id)
    Sandbox.objects.filter(pk=rowless.pk).delete()
    Sandbox.objects.filter(pk=destroyed.pk).update(status="destroyed")
    stop_sandbox(asleep)
    long_ago = timezone.now() - timedelta(hours=1)
    Sandbox.objects.filter(pk=stray.pk).update(status="asleep", used_at=long_ago)
    Sandbox.objects.filter(pk=starting.pk).update(status="asleep")

    assert reconcile() == {"found_dead": 1, "destroyed": 2, "stopped": 1}

    assert local.inventory() == {
        each.provider_id: each in (healthy, starting)
        for each in (healthy, dead, asleep, stray, starting)
    }
    assert fresh(dead).status == "failed"
    assert dead.uptimes.get().stopped_at < healthy.uptimes.get().seen_at
    assert dead.uptimes.get().stopped_at == dead.uptimes.get().seen_at
    assert reconcile() == {}


def test_a_home_that_is_given_another_database_keeps_its_disks(sandbox):
    Sandbox.objects.all().delete()
    Installation.objects.update(label=uuid4())
    assert reconcile() == {}
    assert is_alive(sandbox)
