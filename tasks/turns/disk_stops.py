"""Tells a task that the disk watchdog stopped its sandbox, and gets the sandbox ready for use."""

from uuid import UUID

from foundry.core.jobs import JobFailed, Run, enqueue, job
from foundry.core.reserve import MEGABYTE
from foundry.core.text import storable
from sandboxes.actions import start_sandbox, stop_sandbox
from sandboxes.daemon import shell_of
from sandboxes.disk_gauge import SLACK, Excess
from sandboxes.models import Sandbox
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError
from tasks.core.state import audit, lock_task, lock_turn, publish_topic, save_task
from tasks.git.errors import listed
from tasks.models import Outcome, PreparedSandbox, Task, TaskSandbox, Turn
from tasks.scheduling.operation_status import MOST_AGENT_NOTES
from tasks.scheduling.turn_status import begin_finishing, close_turn, notify_owner
from tasks.shapes.events import Notice
from tasks.transcript.masking import mask_of
from tasks.transcript.recording import record
from tasks.turns.agent_requests import send_missed_answers
from tasks.workspace import pool
from tasks.workspace.sandbox import SANDBOX_ERRORS
from users.models import Notification

IGNORE_LARGE_FILES = read_script(__file__, "ignore_large_files")
ADVICE = (
    "Its files are kept, except those in /tmp. Delete what you do not need, by a message or in "
    "the terminal. It is stopped again only if it grows."
)
IGNORED = (
    "Large new files were added to .git/info/exclude, because a checkpoint would copy them: {}. "
    "They are not saved or pushed until you remove their lines there."
)


def report_stop(excess: Excess) -> None:
    """Fail the task's turn with the reason, or post a notice if no turn is at work."""
    sandbox = excess.sandbox
    if (link := TaskSandbox.objects.filter(sandbox=sandbox, active=True).first()) is None:
        pool.discard(PreparedSandbox.objects.filter(sandbox=sandbox))
        return
    task, text = lock_task(link.task_id), f"{excess.reason} {ADVICE}"
    at_work = Turn.objects.filter(
        claim__task=task, status__in=[Turn.Status.STARTING, Turn.Status.RUNNING]
    )
    turn = lock_turn(found.pk)[1] if (found := at_work.first()) else None
    audit(task, "sandbox.outgrew_disk", by=None, megabytes=sandbox.disk_bytes // MEGABYTE)
    # This is enqueued first, so that it runs before the turn's checkpoint and the next message.
    enqueue("tasks.restart_after_disk_stop", task.key, task_id=task.pk, sandbox_id=sandbox.pk)
    _tell_agents(task, f"{excess.reason} All its processes were ended.")
    if turn is None:
        _post(task, text)
        if session := task.sessions.filter(closed_at=None).order_by("created_at").last():
            notify_owner(task, session, Notification.Kind.FAILED, text)
    elif turn.status == Turn.Status.RUNNING:
        begin_finishing(task, turn, Outcome.FAILED, text)
    else:
        close_turn(task, turn, Outcome.FAILED, text)
    save_task(task)
    if turn and turn.status == Turn.Status.FINISHING:
        send_missed_answers(turn)


@job("tasks.restart_after_disk_stop", attempts=1)
def restart_after_disk_stop(run: Run, *, task_id: str, sandbox_id: str) -> None:
    """Restart the sandbox with none of its processes, and keep its large files out of git.

    Otherwise the next checkpoint would copy those files, and the sandbox would be stopped again.
    """
    links = TaskSandbox.objects.select_related("task", "sandbox")
    if (link := links.filter(sandbox=UUID(sandbox_id), active=True).first()) is None:
        return
    try:
        # The watchdog may not have finished its own stop yet.
        stop_sandbox(link.sandbox)
        if not link.cloned:
            return
        try:
            ignored = _start_and_ignore_large_files(link.sandbox)
        except SandboxError:
            # The watchdog's stop can come late enough to end the restart, but it comes only once.
            ignored = _start_and_ignore_large_files(link.sandbox)
    except SANDBOX_ERRORS as error:
        raise JobFailed(str(error)) from error
    run.write("announce", lambda: _announce_restart(link, ignored))


def _start_and_ignore_large_files(sandbox: Sandbox) -> list[str]:
    start_sandbox(sandbox)
    argv = ["bash", "--norc", "-c", IGNORE_LARGE_FILES, "ignore", str(SLACK // 1024)]
    result = shell_of(sandbox).run(argv, limit=64 * 1024)
    if result.code:
        raise SandboxError("The sandbox’s large files could not be kept out of git.")
    return storable(result.stdout.decode(errors="replace")).splitlines()


def _announce_restart(link: TaskSandbox, ignored: list[str]) -> None:
    task = lock_task(link.task_id)
    if ignored:
        text = mask_of(task)(IGNORED.format(listed(ignored)))
        _tell_agents(task, text)
        _post(task, text)
    publish_topic(task, task.key)


def _tell_agents(task: Task, news: str) -> None:
    for session in task.sessions.filter(closed_at=None, last_seq__gt=0):
        session.news = [*session.news, news][-MOST_AGENT_NOTES:]
        session.save(update_fields=["news"])


def _post(task: Task, text: str) -> None:
    for session in task.sessions.filter(closed_at=None):
        record(session, None, [Notice(text=text, warning=True)])
