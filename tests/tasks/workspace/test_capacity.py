from datetime import timedelta

from organizations.actions.organizations import create_organization
from sandboxes.models import AWAKE, Sandbox
from tasks.operations.push import push_task
from tasks.scheduling.turn_status import stop_session
from tasks.workspace.sleep import keep_awake
from tests.support.jobs import drain
from tests.support.tasks import events
from tests.tasks.pulls.conftest import page_of


def running():
    return Sandbox.objects.filter(status__in=AWAKE).count()


def places_shown(work):
    steps = events(work.session, "step")
    return [step["detail"] or step["status"] for step in steps if step["name"] == "room"]


def test_past_the_limit_tasks_wait_in_order_and_idle_sandboxes_make_room(start, settings, owner):
    settings.FOUNDRY_MAX_SANDBOXES = 1
    first, second, third, fourth = start(), start(), start(), start()
    assert running() == 1
    assert "3rd in the queue" in page_of(owner).get(fourth.session.get_absolute_url()).text
    stop_session(third.session, by=owner)

    first.finish("echo kept >kept.txt")

    assert (first.sandbox.status, second.turn.status, running()) == ("asleep", "running", 1)
    assert places_shown(second) == ["1st in the queue", "done"]
    assert places_shown(fourth)[-1] == "1st in the queue"
    first.say()
    second.finish()
    assert (fourth.turn.status, first.turn.status) == ("running", "starting")
    fourth.finish()
    assert first.finish("cat kept.txt") == "kept"
    assert running() == 1


def test_an_organization_at_its_limit_holds_up_no_other(start, settings, owner):
    settings.FOUNDRY_MAX_SANDBOXES_PER_ORG = 1
    busy, waiting = start(), start()
    other = start(create_organization("Other", by=owner))
    other.finish()

    assert (waiting.turn.status, other.sandbox.status) == ("starting", "running")
    busy.finish()
    assert (waiting.turn.status, other.sandbox.status) == ("running", "running")


def test_readers_and_operations_displace_idle_sandboxes_but_not_those_in_use(
    work, start, settings, owner
):
    settings.FOUNDRY_MAX_SANDBOXES = 1
    page, files = page_of(owner), f"/sessions/{work.session.pk}/review/files/"
    other = start()
    other.finish()
    keep_awake(other.task, hold=timedelta(minutes=1))
    page.get(files)
    drain()
    assert "cannot wake now" in page.get(files).text

    assert work.do(push_task).error == ""

    assert (work.sandbox.status, other.sandbox.status) == ("asleep", "running")
