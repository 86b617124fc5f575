"""Whatever people, agents and jobs do, in whatever order and with however stale a page."""

from collections import Counter
from contextlib import suppress
from datetime import timedelta
from random import Random

import pytest

from foundry.core.errors import USER_ERRORS
from foundry.core.models import Job
from organizations.models import TaskSummary
from tasks.core import ownership
from tasks.core.state import BUSY
from tasks.models import AgentRequest, Entry, Event, Outcome, Turn
from tasks.operations import actions, agent_help, archive, merge, push, rewind, sync
from tasks.scheduling import turn_status
from tasks.turns import agent_requests, messages, sessions
from tasks.turns.runner import store
from tests.support.tasks import Agent, finish, fresh

STEPS = 120


class Walk:
    def __init__(self, task, people, seed):
        self.task, self.people, self.random = task, people, Random(seed)
        self.turns = Turn.objects.order_by("created_at")
        self.agents, self.stale = [], []

    def any(self, rows):
        """One of the latest rows, sometimes as it was when it was picked before."""
        row = self.random.choice(list(rows)[-4:])
        earlier = [each for each in self.stale if each == row]
        self.stale.append(row)
        return self.random.choice([row, *earlier[-1:]])

    def person_acts(self):
        task, pick, by = self.task, self.random.choice, self.random.choice(self.people)
        session, turn = self.any(task.sessions.all()), self.any(self.turns.all())
        key, mode = pick(["", "", "a", "b"]), pick(["auto", "plan"])
        choices = [
            *[lambda: messages.send_message(session, "Go on", idempotency_key=key, by=by)] * 4,
            lambda: messages.edit_message(turn, "Changed", by=by),
            lambda: messages.withdraw_message(turn, by=by),
            lambda: messages.retry_turn(turn, by=by),
            lambda: messages.approve_plan(turn, by=by),
            lambda: turn_status.stop_session(session, by=by),
            lambda: sessions.create_session(task, mode=mode, by=by),
            lambda: sessions.close_session(session, by=by),
            lambda: ownership.take_over(task, by=by),
            lambda: pick([push.push_task, merge.merge_task])(task, by=by),
            lambda: sync.sync_task(task, by=by),
            lambda: rewind.rewind_to_turn(turn, by=by),
        ]
        if asked := AgentRequest.objects.order_by("turn__created_at"):
            choices.append(lambda: agent_requests.answer_permission(self.any(asked), "yes", by=by))
        if ended := task.operations.order_by("created_at"):
            choices.append(lambda: actions.dismiss_operation(self.any(ended)))
            choices.append(lambda: rewind.undo_operation(self.any(ended), by=by))
            choices.append(lambda: agent_help.ask_to_resolve(self.any(ended), session, by=by))
        if self.random.random() < 0.02:
            choices = [lambda: archive.archive_task(task, by=by)]
        with suppress(*USER_ERRORS):
            pick(choices)()

    def machine_acts(self):
        """Move the holder on. Only what was enqueued is done, and a job may run twice."""
        pick = self.random.choice
        self.agents += [Agent(Turn(pk=each.turn_id), each) for each in store.claim_turns()]
        if job := Job.objects.order_by("id").first():
            self.run(job.name, **job.payload)
            if self.random.random() < 0.9:
                job.delete()
        elif self.agents:
            agent = pick([self.agents[-1]] * 3 + self.agents[-2:])
            choices = [
                lambda: agent.says("Word "),
                agent.asks_permission,
                lambda: agent.does(("ready", {}), ("tool_call", {"call": "1", "title": "ls"})),
                lambda: store.extend_leases([agent.lease], by=timedelta(0)),
                lambda: store.give_up(agent.lease, "interrupted", "Gone."),
                *[lambda: agent.stops(pick(Outcome.values))] * 3,
            ]
            with suppress(store.TurnLeaseLost):
                pick(choices)()

    def run(self, name, turn_id=None, operation_id=None, **rest):
        fails = self.random.random() < 0.25
        if name == "tasks.start_turn":
            if not fails:
                turn_status.hand_to_runner(turn_id, "a" * 40)
            elif self.turns.get(pk=turn_id).status == "starting":
                turn_status.end_turn(turn_id, "failed", "No sandbox.")
        elif name == "tasks.finish_turn":
            turn = self.turns.get(pk=turn_id)
            turn_status.end_turn(turn_id, turn.outcome, turn.error, tree="" if fails else "b" * 40)
        elif name == "tasks.operate":
            found = {"news": "Changed.", "tree_before": "c" * 40, "conflicts": ["a.txt"]}
            finish(self.task.operations.get(pk=operation_id), "Refused." * fails, **found)

    def check_the_line(self):
        claims = list(self.task.claims.select_related("turn", "operation"))
        for place, claim in enumerate(claims):
            waits = (claim.turn or claim.operation).status in ("waiting", "queued")
            assert claim.held == (place == 0) != waits
        open_turns = set(self.turns.exclude(status="ended").values_list("pk", flat=True))
        assert open_turns == {claim.turn_id for claim in claims} - {None}
        status = TaskSummary.objects.get(pk=self.task.pk).status
        assert (status in BUSY) == bool(open_turns)


@pytest.mark.parametrize("seed", range(8))
def test_every_accepted_message_ends_once_and_nothing_stays_busy(task, owner, teammate, seed):
    walk = Walk(task, [owner, teammate], seed)
    for _ in range(STEPS):
        walk.random.choice([walk.person_acts, walk.machine_acts])()
        walk.check_the_line()
    for _ in range(STEPS * 10):
        if task.claims.exists():
            walk.machine_acts()

    assert not task.claims.exists()
    assert not task.operations.filter(ended_at=None).exists()
    assert not {fresh(task).status, *task.sessions.values_list("status", flat=True)} & set(BUSY)
    assert not Entry.objects.filter(data__status__in=["pending", "running"]).exists()
    for turn in walk.turns.all():
        kinds = list(Event.objects.filter(turn=turn).order_by("seq").values_list("kind", flat=True))
        assert (kinds[0], kinds[-1]) == ("user_message", "turn_end")
        assert Counter(kinds)["user_message"] == Counter(kinds)["turn_end"] == 1
    for session in task.sessions.all():
        numbers = sorted(session.events.values_list("seq", flat=True))
        assert numbers == list(range(1, session.last_seq + 1))
