"""The warm path with a real sandbox, agent and follower. The test plays the main loops."""

import asyncio
from contextlib import contextmanager
from threading import Event

import pytest
from asgiref.sync import async_to_sync
from django.db import connection
from django.utils import timezone

from foundry.core.models import Job
from sandboxes import acp
from sandboxes.acp.process import Process
from sandboxes.acp.turn import TurnMachine
from sandboxes.actions import equip, stop_sandbox
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from tasks import git
from tasks.creation.actions import create_task
from tasks.models import Snapshot, Turn
from tasks.turns.messages import send_message
from tasks.turns.next_checkpoint import note_typing
from tasks.turns.runner import store
from tasks.turns.runner.follower import Follower
from tasks.turns.runner.group_commit import Committer
from tests.support.jobs import drain
from tests.support.tasks import fresh
from tests.tasks.workspace.conftest import Driven

HELLO = "[[say Hello.]]"
APPEND = "[[run echo agent >>app.py]] [[say Done.]]"


class Killed(BaseException):
    """The runner's process ends."""


class Warm(Driven):
    def send(self, text):
        return send_message(self.session, text, by=self.task.owner)

    def follow(self):
        (lease,) = store.claim_turns()

        async def run():
            await asyncio.wait_for(Follower(lease, Committer()).run(), 120)

        async_to_sync(run)()

    def answer(self, text):
        """Run a turn and the jobs around it, and return it."""
        turn = self.send(text)
        for _ in range(2):
            drain()
            if fresh(turn).status == "running":
                self.follow()
        drain()
        assert fresh(turn).outcome == "done", fresh(turn).error
        return fresh(turn)

    def app_in(self, tree):
        return self.run(f"git show {tree}:app.py").split()[3:]


@pytest.fixture
def warm(transactional_db, origin, organization, owner, tools, model, set_isolation, settings):
    equip("codex", "", lambda line: None)
    set_isolation(True)
    settings.FOUNDRY_OPENAI_API_KEY = "scripted-key"
    settings.FOUNDRY_OPENAI_BASE_URL = f"{model.url}/v1"
    repository = organization.repositories.create(
        name="app", kind="path", url=str(origin), status="ready"
    )
    warm = Warm(create_task(repository, HELLO, agent="codex", mode="auto", by=owner))
    drain()
    warm.follow()
    drain()
    yield warm
    for sandbox in Sandbox.objects.all():
        provider_named(sandbox.provider).destroy(sandbox.provider_id)


@pytest.fixture
def scans(monkeypatch):
    """The names of the checkpoints that were really taken."""
    names, checkpoint = [], git.checkpoint

    def noting(shell, name, **options):
        names.append(name.rpartition("-")[2])
        return checkpoint(shell, name, **options)

    monkeypatch.setattr(git, "checkpoint", noting)
    return names


@contextmanager
def counting_commits():
    """Yield a list that gets the first write of each transaction, and each write outside one."""
    commits, is_open = [], []

    def note(execute, sql, params, many, context):
        if not is_open and sql.startswith(("INSERT", "UPDATE", "DELETE")):
            commits.append(sql[:60])
            is_open.append(True)
            connection.on_commit(is_open.clear)
        return execute(sql, params, many, context)

    with connection.execute_wrapper(note):
        yield commits


@pytest.mark.both_databases
def test_a_follow_up_takes_five_commits_and_one_hand_over(warm, scans):
    warm.answer(HELLO)
    Job.objects.all().delete()
    saved_at = Snapshot.objects.get().saved_at
    with counting_commits() as commits:
        turn = warm.send(HELLO)
        warm.follow()

    # The message, the lease, the checkpoint with the agent's state, the text and the end.
    chunks = warm.session.events.filter(turn=turn, kind="agent_text").count()
    assert len(commits) - chunks == 4, commits
    turn = fresh(turn)
    assert (turn.outcome, turn.lease, turn.tree_before) == ("done", 1, turn.tree_after)
    assert (turn.tree_after, scans) == (git.write_tree(shell_of(warm.sandbox)), [])
    assert list(Job.objects.values_list("name", "status")) == [("tasks.save_turn", "queued")]
    drain()
    assert Snapshot.objects.get().saved_at > saved_at


def test_the_checkpoint_before_a_turn_has_every_earlier_edit_and_none_of_its_own(warm, scans):
    first = warm.answer(APPEND)
    assert (first.direct, scans) == (True, ["after", "next"])
    assert (warm.app_in(first.tree_before), warm.app_in(first.tree_after)) == ([], ["agent"])

    warm.run("echo terminal >>app.py")
    second = warm.answer(APPEND)
    assert (second.direct, scans[2:]) == (True, ["before", "after", "next"])
    assert warm.app_in(second.tree_before) == ["agent", "terminal"]

    warm.run("echo typing >>app.py")
    note_typing(fresh(warm.session))
    drain()
    third = warm.answer(APPEND)
    assert scans[5:] == ["next", "after", "next"]
    assert warm.app_in(third.tree_before) == ["agent", "terminal", "agent", "typing"]


def test_a_new_agent_opens_its_session_beside_the_checkpoint_and_then_waits(warm, monkeypatch):
    order, is_open = [], Event()
    enter_step, send, checkpoint = TurnMachine.enter_step, Process.send, git.checkpoint

    def entering(machine, step):
        enter_step(machine, step)
        if step == "prompt":
            is_open.set()

    async def sending(process, message, *rest):
        order.append(message.get("method"))
        await send(process, message, *rest)

    def slow_checkpoint(shell, name, **options):
        assert is_open.wait(60)
        tree = checkpoint(shell, name, **options)
        order.append(name.rpartition("-")[2])
        return tree

    monkeypatch.setattr(TurnMachine, "enter_step", entering)
    monkeypatch.setattr(Process, "send", sending)
    monkeypatch.setattr(git, "checkpoint", slow_checkpoint)
    stop_sandbox(warm.sandbox)
    warm.answer(APPEND)
    assert order.index("session/resume") < order.index("before") < order.index("session/prompt")


def test_a_job_repairs_what_the_rows_did_not_show(warm):
    def end_agent():
        acp.end_agent(shell_of(warm.sandbox), fresh(warm.session).agent_state)

    def kill_sandbox():
        provider_named("local").stop(warm.sandbox.provider_id)

    for lines, harm in enumerate([end_agent, kill_sandbox, warm.lose_disk], 1):
        harm()
        turn = warm.answer(APPEND)
        assert (turn.direct, turn.lease) == (False, 2)
        assert warm.app_in(turn.tree_after) == ["agent"] * lines


def test_a_runner_that_dies_at_any_write_loses_and_repeats_nothing(warm, monkeypatch):
    def dying(write, *, after):
        def call(*args, **kwargs):
            if after:
                write(*args, **kwargs)
            raise Killed

        return call

    moments = [("commit_start", False), ("commit_start", True), ("commit_batch", False)]
    for earlier, (name, after) in enumerate(moments):
        turn = warm.send(APPEND)
        with monkeypatch.context() as patch:
            patch.setattr(store, name, dying(getattr(store, name), after=after))
            with pytest.raises(Killed):
                warm.follow()
        Turn.objects.update(leased_until=timezone.now())
        warm.follow()
        drain()
        turn = fresh(turn)
        assert (turn.outcome, turn.direct, turn.lease) == ("done", True, 2)
        assert warm.app_in(turn.tree_before) == ["agent"] * earlier
        assert warm.app_in(turn.tree_after) == ["agent"] * (earlier + 1)
