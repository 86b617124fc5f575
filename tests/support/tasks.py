"""Tasks in the database alone. No job runs: tests play the parts of the worker and the agent.

play(session, ("agent_text", {"text": "Done."}))   # the turn that is starting, to its end

agent = begin(session)                             # or a step at a time
request = agent.asks_permission()
agent.ends("failed", "No luck.")
"""

from contextlib import suppress
from uuid import uuid4

import pytest

from organizations.models import Repository
from sandboxes.acp import AgentEvent, Batch
from sandboxes.providers.base import Isolation
from sandboxes.providers.local.provider import LocalProvider
from tasks.creation.actions import create_task
from tasks.git import GitError
from tasks.models import Task, Turn
from tasks.scheduling.operation_status import end_operation
from tasks.scheduling.turn_status import end_turn, hand_to_runner
from tasks.turns.runner import store
from tasks.turns.turn_checkpoints import Checkpointer
from tasks.workspace.sandbox import author_of, base_of, live_shell

# The state of a session whose agent a test plays.
PLAYED = {"process": "played"}
OPTIONS = [
    {"id": "always", "label": "Always allow", "kind": "allow_always"},
    {"id": "yes", "label": "Allow", "kind": "allow_once"},
    {"id": "no", "label": "Deny", "kind": "reject_once"},
]
CHOICES = [
    {"value": "red", "label": "Red", "description": ""},
    {"value": "blue", "label": "Blue", "description": ""},
]


@pytest.fixture
def set_isolation(monkeypatch):
    """Decide what the server believes about isolation. Real sandboxes use what there is."""

    def set_to(isolated):
        found = Isolation(isolated, "" if isolated else "Bubblewrap is not installed.")
        provider = LocalProvider()
        provider.isolation = provider.network_isolation = lambda: found
        monkeypatch.setattr("sandboxes.isolation.provider_named", lambda name: provider)

    return set_to


@pytest.fixture
def repository(organization):
    return Repository.objects.create(
        organization=organization,
        name="app",
        kind=Repository.Kind.HTTP,
        url="https://git.example.com/acme/app.git",
        status=Repository.Status.READY,
        default_branch="main",
    )


@pytest.fixture
def task(repository, owner, set_isolation):
    """The owner's, on an isolated server. Its first turn is starting."""
    set_isolation(True)
    return create_task(repository, "Fix the login page", agent="claude", by=owner)


@pytest.fixture
def session(task):
    return task.sessions.get()


@pytest.fixture
def played_runner(tools, monkeypatch):
    """For turns in real sandboxes whose agents are played, and so have no runner.

    A runner would find no agent and give a follow-up to a job, and then take the first checkpoint.
    """

    def checkpoint_and_hand_over(turn_id, tree):
        task = Task.objects.get(sessions__turns=turn_id)
        checkpointer = Checkpointer(live_shell(task), author_of(task), base_of(task), None)
        with suppress(GitError):
            tree = tree or checkpointer.take(f"{turn_id}-before", set_author=True)
        hand_to_runner(turn_id, tree)

    monkeypatch.setattr("tasks.scheduling.work_queue.take_ready_sandbox", lambda task, turn: False)
    monkeypatch.setattr("tasks.turns.hand_over.hand_to_runner", checkpoint_and_hand_over)


class Agent:
    """Plays the agent of a running turn. docs/agents.md lists what it can do."""

    def __init__(self, turn, lease):
        self.turn, self.lease = turn, lease

    def does(self, *items):
        """Commit `(kind, data)` pairs as one batch."""
        happenings = [AgentEvent(kind, data) for kind, data in items]
        store.commit_batch(self.lease, Batch(happenings, PLAYED))

    def says(self, text):
        self.does(("agent_text", {"text": text}))

    def asks_permission(self, title="Run the tests"):
        call = {"call": "", "title": title, "input": "make test", "diffs": []}
        return self._asks("permission", **call, options=OPTIONS)

    def asks_question(self, message="Which colour?", *, choices=CHOICES, multiple=False):
        field = {"name": "colour", "label": "Colour", "description": ""}
        fields = [field | {"choices": choices, "multiple": multiple}]
        return self._asks("question", message=message, fields=fields)

    def stops(self, outcome="done", error=""):
        """The agent is finished, but the work tree is not checkpointed yet."""
        self.does(("end", {"outcome": outcome, "error": error}))

    def ends(self, outcome="done", error="", *, tree="b" * 40):
        self.stops(outcome, error)
        end_turn(self.turn.pk, outcome, error, tree=tree)
        return fresh(self.turn)

    def _asks(self, kind, **data):
        name = f"played:{uuid4().int % 10**9}"
        self.does((kind, {"request": name, **data}))
        return self.turn.requests.get(asked__request=name)


def begin(session, *, tree="a" * 40):
    """Hand the session's starting turn to a runner, and return its agent."""
    turn = session.turns.get(status=Turn.Status.STARTING)
    hand_to_runner(turn.pk, tree)
    (lease,) = store.claim_turns()
    agent = Agent(fresh(turn), lease)
    agent.does(("ready", {}))
    return agent


def play(session, *items, outcome="done", error=""):
    """Play the session's starting turn to its `turn_end`, and return it."""
    agent = begin(session)
    agent.does(*items)
    return agent.ends(outcome, error)


def finish(operation, error="", **result):
    """End the running operation as its job would, and return it."""
    end_operation(str(operation.pk), {"summary": "Done.", **result}, error)
    return fresh(operation)


def fresh(row):
    return type(row).objects.get(pk=row.pk)


def events(session, kind):
    """The data of the session's events of one kind, oldest first."""
    return list(session.events.filter(kind=kind).order_by("seq").values_list("data", flat=True))
