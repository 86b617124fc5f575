"""Gets the sandbox ready for the turn that holds the work tree, and hands the turn to a runner."""

from collections.abc import Callable
from functools import partial

from foundry.core.jobs import JobFailed, Run, enqueue, job
from githubdata.errors import GithubError
from sandboxes.actions import is_equipped
from sandboxes.providers.base import Progress
from tasks.core.model_keys import keys_for
from tasks.models import Outcome, Turn
from tasks.scheduling.turn_status import AGENT_STEP, end_turn, report_start
from tasks.scheduling.withdrawal import may_begin
from tasks.shapes.events import (
    Notice,
    Step,
)
from tasks.turns.hand_over import hand_over
from tasks.workspace.adoption import adopt_prepared
from tasks.workspace.capacity import reserve_slot
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.provision import build_sandbox, is_provisioned
from tasks.workspace.sandbox import SANDBOX_ERRORS
from tasks.workspace.setup import SetupFailed
from tasks.workspace.wake import wake_on_disk


class Stopped(Exception):
    """Somebody stopped the turn while it was starting."""


def fail_turn(error: str, *, turn_id: str) -> None:
    end_turn(turn_id, Outcome.FAILED, error)


@job("tasks.start_turn", attempts=3, on_give_up=fail_turn)
def start_turn(run: Run, *, turn_id: str) -> None:
    """Hand the turn to a runner if its sandbox is ready, or else queue `prepare_sandbox`.

    This job is quick, so a follow-up message does not wait behind other tasks' clones.
    """
    if (turn := _starting(turn_id)) is None:
        return
    task = turn.session.task
    if not task.repository.is_demo:
        # Fail at once if there is no model key, and not after an install and a clone.
        keys_for(task.organization, turn.session.agent)
    try:
        if adopt_prepared(turn):
            hand_over(turn)
        elif not reserve_slot(turn):
            return
        elif wake_on_disk(task) and _is_ready(turn):
            hand_over(turn)
        else:
            enqueue("tasks.prepare_sandbox", key=task.key, turn_id=turn_id)
    except SANDBOX_ERRORS as error:
        raise JobFailed(str(error)) from error


@job("tasks.prepare_sandbox", slow=True, attempts=3, on_give_up=fail_turn)
def prepare_sandbox(run: Run, *, turn_id: str) -> None:
    if (turn := _starting(turn_id)) is None:
        return
    session, task = turn.session, turn.session.task
    is_first = not session.agent_state

    def warn(text: str) -> None:
        report_start(turn.pk, Notice(text=text, warning=True))

    try:
        step = partial(_run_step, run, turn)
        try:
            build_sandbox(task, by=turn.author, step=step, session=session, warn=warn)
        except (SetupFailed, Stopped):
            try_refresh_changes(task)
            raise
        if is_first and session.agent_state:
            report_start(turn.pk, Step(**AGENT_STEP, status="running"))
        # Provisioning may have taken many minutes, so permission is checked again.
        if may_begin(turn):
            hand_over(turn)
        try_refresh_changes(task)
    except Stopped:
        return
    except (GithubError, *SANDBOX_ERRORS) as error:
        raise JobFailed(str(error)) from error


def _starting(turn_id: str) -> Turn | None:
    turns = Turn.objects.select_related("session__task__repository", "session__task__owner")
    turn = turns.filter(pk=turn_id, status=Turn.Status.STARTING).first()
    return turn if turn and may_begin(turn) else None


def _run_step(
    run: Run, turn: Turn, name: str, label: str, work: Callable[[Progress], object]
) -> None:
    """Run one step of the start-up, and show its progress in the transcript."""

    def report(status: str, detail: str = "") -> bool:
        return report_start(turn.pk, Step(name=name, label=label, status=status, detail=detail))

    def progress(lines: str) -> None:
        starting = Turn.objects.filter(pk=turn.pk, status=Turn.Status.STARTING)
        if not (report("running", lines) if lines else starting.exists()):
            raise Stopped

    if not report("running"):
        raise Stopped
    run.timed(name, lambda: work(progress))
    report("done")


def _is_ready(turn: Turn) -> bool:
    link = turn.session.task.sandboxes.select_related("sandbox").get(active=True)
    return is_provisioned(link) and is_equipped(turn.session.agent, link.sandbox.image)
