"""Tasks with real sandboxes and real jobs. Tests play only the agent."""

from datetime import timedelta

import pytest
from django.utils import timezone

from organizations.models import Repository
from sandboxes.actions import equip
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from tasks.creation.actions import create_task
from tasks.models import Turn
from tasks.turns.messages import send_message
from tasks.turns.runner import store
from tasks.workspace.sleep import begin_due_sleep
from tests.support.jobs import drain
from tests.support.repositories import make_repository
from tests.support.tasks import PLAYED, Agent, fresh
from tests.tasks.environment.conftest import project  # noqa: F401
from tests.tasks.git.conftest import run

FILES = {"app.py": "one\ntwo\nthree\n", ".gitignore": "*.log\n"}


class Driven:
    """A task, as its owner and its agent use it."""

    def __init__(self, task):
        self.task, self.session = task, task.sessions.get()

    @property
    def sandbox(self):
        return self.task.sandboxes.get(active=True).sandbox

    @property
    def turn(self):
        return self.session.turns.latest("created_at")

    def run(self, script):
        return run(shell_of(self.sandbox), script)

    def say(self, text="Go on"):
        send_message(self.session, text, by=self.task.owner)
        drain()

    def finish(self, script=":"):
        """The running turn does `script`, and ends."""
        turn = self.session.turns.get(status=Turn.Status.RUNNING)
        self.leases.update({lease.turn_id: lease for lease in store.claim_turns()})
        output = self.run(script)
        Agent(turn, self.leases[turn.pk]).stops()
        drain()
        assert fresh(turn).outcome == "done"
        return output

    def do(self, action, **options):
        operation = action(self.task, by=self.task.owner, **options)
        drain()
        return fresh(operation)

    def lose_disk(self):
        provider_named("local").destroy(self.sandbox.provider_id)

    def idle(self):
        """Be unused for long enough to begin falling asleep."""
        long_ago = timezone.now() - timedelta(hours=1)
        Sandbox.objects.filter(pk=self.sandbox.pk).update(used_at=long_ago)
        return begin_due_sleep()

    def fall_asleep(self):
        assert self.idle()
        drain(ahead=60)
        assert self.sandbox.status == "asleep"

    def has_processes(self):
        return provider_named("local").inventory().get(self.sandbox.provider_id, False)

    def history(self):
        links = self.task.sandboxes.order_by("pk")
        return [(link.ending, bool(link.restored_from)) for link in links]


@pytest.fixture
def origin(tmp_path):
    return make_repository(tmp_path / "app.git", FILES, bare=True)


@pytest.fixture
def start(origin, organization, owner, played_runner, set_isolation, settings):
    """`start()` gives a task whose first turn is running, or waits for room.

    Foundry loads the real agent during the clone, though tests never talk to it. A test that does
    not depend on the sandbox's processes saves that second with `prestart=False`.
    """
    equip("claude", "", lambda line: None)
    set_isolation(True)
    settings.FOUNDRY_ANTHROPIC_API_KEY = "never-used"
    leases = {}

    def start(organization=organization, *, prestart=True):
        repository, _ = organization.repositories.get_or_create(
            name="app", kind=Repository.Kind.PATH, url=str(origin), status=Repository.Status.READY
        )
        work = Driven(create_task(repository, "Fix it", agent="claude", by=owner))
        work.leases = leases
        if not prestart:
            work.task.sessions.update(agent_state=PLAYED)
        drain()
        return work

    yield start
    for sandbox in Sandbox.objects.all():
        provider_named(sandbox.provider).destroy(sandbox.provider_id)


@pytest.fixture
def work(start):
    """Its first turn has changed app.py."""
    work = start()
    work.finish("echo four >>app.py")
    return work
