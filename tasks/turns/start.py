"""Gets the sandbox ready for the turn that holds the work tree, and hands the turn to a runner."""

from collections.abc import Callable
from datetime import timedelta

from foundry.core.jobs import JobFailed, Run, enqueue, job
from githubdata.errors import GithubError
from sandboxes.actions import is_equipped
from sandboxes.providers.base import Progress
from tasks.core.model_keys import keys_for
from tasks.models import Outcome, Task, Turn
from tasks.scheduling.turn_status import AGENT_STEP, end_turn, report_start
from tasks.scheduling.withdrawal import may_begin
from tasks.shapes.events import Notice, Step
from tasks.turns.hand_over import hand_over
from tasks.workspace.adoption import adopt_prepared
from tasks.workspace.capacity import reserve_slot
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.provision import build_sandbox, is_provisioned
from tasks.workspace.sandbox import SANDBOX_ERRORS
from tasks.workspace.setup import SetupFailed
from tasks.workspace.wake import wake_on_disk

CHANGES_DELAY = timedelta(seconds=1)


class Stopped(Exception):
    """Somebody stopped the turn while it was starting."""


class StartSteps:
    """Runs the steps of a start-up, and shows their progress in the transcript.

    A step's end is stored together with whatever follows it, which saves a commit.
    """

    def __init__(self, job_run: Run, turn: Turn) -> None:
        self.job_run, self.turn = job_run, turn
        self._unreported: list[Step] = []

    def run(self, name: str, label: str, work: Callable[[Progress], object]) -> None:
        def running(detail: str = "") -> bool:
            return self.report(Step(name=name, label=label, status="running", detail=detail))

        def progress(lines: str) -> None:
            starting = Turn.objects.filter(pk=self.turn.pk, status=Turn.Status.STARTING)
            if not (running(lines) if lines else starting.exists()):
                raise Stopped

        if not running():
            raise Stopped
        self.job_run.timed(name, lambda: work(progress))
        self._unreported.append(Step(name=name, label=label, status="done", detail=""))

    def warn(self, text: str) -> None:
        self.report(Notice(text=text, warning=True))

    def report(self, *items: Step | Notice) -> bool:
        """Return False if the turn has been stopped."""
        earlier, self._unreported = self._unreported, []
        return report_start(self.turn.pk, *earlier, *items)

    def flush(self) -> None:
        if self._unreported:
            self.report()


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
        keys_for(task.organization, turn.session.agent, turn.author)
    try:
        if adopt_prepared(turn):
            hand_over(turn)
            _list_changes_soon(task)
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
    session, task, steps = turn.session, turn.session.task, StartSteps(run, turn)
    is_first = not session.agent_state
    try:
        try:
            build_sandbox(task, by=turn.author, step=steps.run, session=session, warn=steps.warn)
        except (SetupFailed, Stopped):
            try_refresh_changes(task)
            raise
        if is_prestarted := is_first and bool(session.agent_state):
            steps.report(Step(**AGENT_STEP, status="running"))
        steps.flush()
        # Provisioning may have taken many minutes, so permission is checked again.
        if may_begin(turn):
            hand_over(turn)
        if is_prestarted:
            _list_changes_soon(task)
        else:
            try_refresh_changes(task)
    except Stopped:
        return
    except (GithubError, *SANDBOX_ERRORS) as error:
        steps.flush()
        raise JobFailed(str(error)) from error


@job("tasks.list_first_changes", attempts=1)
def list_first_changes(run: Run, *, task_id: str) -> None:
    if task := Task.objects.filter(pk=task_id).first():
        try_refresh_changes(task)


def _list_changes_soon(task: Task) -> None:
    """Listing them at once would take the processor from the agent's first answer."""
    # The key is not the task's, so that nothing waits behind this job.
    enqueue("tasks.list_first_changes", f"changes:{task.pk}", delay=CHANGES_DELAY, task_id=task.pk)


def _starting(turn_id: str) -> Turn | None:
    turns = Turn.objects.select_related("session__task__repository", "session__task__owner")
    turn = turns.filter(pk=turn_id, status=Turn.Status.STARTING).first()
    return turn if turn and may_begin(turn) else None


def _is_ready(turn: Turn) -> bool:
    link = turn.session.task.sandboxes.select_related("sandbox").get(active=True)
    return is_provisioned(link) and is_equipped(turn.session.agent, link.sandbox.image)
