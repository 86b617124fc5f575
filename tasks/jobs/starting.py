"""Gets the sandbox ready for the turn that holds the work tree, and hands the turn to a runner."""

from collections.abc import Callable
from contextlib import suppress

from django.core.files.storage import default_storage

from foundry.core.jobs import JobFailed, Run, enqueue, job
from githubdata.errors import GithubError
from sandboxes import tools
from sandboxes.actions import destroy_sandbox, start_sandbox
from sandboxes.agents import AGENTS
from sandboxes.daemon import shell_of
from tasks import demo, git
from tasks.access import require_execution
from tasks.actions.changes import glance_at_changes
from tasks.actions.sandboxes import provide_sandbox, record_clone, retire_sandbox
from tasks.actions.turns import end_turn, hand_to_runner, report_start
from tasks.jobs.repositories import check_remote
from tasks.model_access import keys_for
from tasks.models import Outcome, TaskSandbox, Turn
from tasks.prompts import stored_files
from tasks.remotes import remote_for_submodules, remote_of
from tasks.workspace import FAULTS, author_of, cloned_sandbox, running_sandbox

Progress = Callable[[str], None]

DISK_LOST = "The sandbox’s disk is gone. A new one starts from what was last pushed."


class Stopped(Exception):
    """Somebody stopped the turn while it was starting."""


def gave_up(error: str, *, turn_id: str) -> None:
    end_turn(turn_id, Outcome.FAILED, error)


@job("tasks.start_turn", attempts=3, on_give_up=gave_up)
def start_turn(run: Run, *, turn_id: str) -> None:
    """The quick way, which a follow-up takes without waiting behind other tasks' clones."""
    if (turn := _starting(turn_id)) is None:
        return
    task = turn.session.task
    # The server may have lost its isolation while the message waited.
    require_execution(turn.author)
    if not task.repository.is_demo:
        # Refuses at once if there is no key, rather than after an install and a clone.
        keys_for(task.organization, turn.session.agent)
    try:
        if _has_work_tree(turn) and tools.is_installed(turn.session.agent):
            _hand_over(turn)
        else:
            enqueue("tasks.prepare_sandbox", key=task.key, turn_id=turn_id)
    except FAULTS as error:
        raise JobFailed(str(error)) from error


@job("tasks.prepare_sandbox", slow=True, attempts=3, on_give_up=gave_up)
def prepare_sandbox(run: Run, *, turn_id: str) -> None:
    if (turn := _starting(turn_id)) is None:
        return
    task, agent = turn.session.task, AGENTS[turn.session.agent]
    missing = [name for name in ("sandbox-agent", agent.name) if not tools.is_installed(name)]

    def step(name: str, label: str, work: Callable[[Progress], object]) -> None:
        run.step(name, lambda: _shown(turn, name, label, work))

    def install(progress: Progress) -> None:
        for name in missing:
            tools.install(name, progress)

    try:
        if missing:
            step("install", f"Installing {agent.label} (first use only)", install)
        link = provide_sandbox(task)
        if not link.cloned:
            step("sandbox", "Starting the sandbox", lambda say: start_sandbox(link.sandbox))
            step("clone", f"Cloning {task.repository}", lambda say: _clone(turn, link, say))
            task.refresh_from_db()
            glance_at_changes(task)
        _hand_over(turn)
    except Stopped:
        return
    except (GithubError, *FAULTS) as error:
        raise JobFailed(str(error)) from error


def _starting(turn_id: str) -> Turn | None:
    turns = Turn.objects.select_related("session__task__repository", "session__task__owner")
    return turns.filter(pk=turn_id, status=Turn.Status.STARTING).first()


def _shown(turn: Turn, name: str, label: str, work: Callable[[Progress], object]) -> None:
    """Do one step of the start-up in view of the transcript."""

    def report(status: str, detail: str = "") -> None:
        step = {"name": name, "label": label, "status": status, "detail": detail}
        if not report_start(turn.pk, ("step", step)):
            raise Stopped

    report("running")
    work(lambda line: report("running", line))
    report("done")


def _clone(turn: Turn, link: TaskSandbox, progress: Progress) -> None:
    task = turn.session.task
    repository = task.repository
    repository.refresh_from_db()
    if repository.kind == repository.Kind.SSH and not repository.host_keys:
        # Its first check failed, for want of the deploy key, so the host is not pinned yet.
        check_remote(repository)
    cloned = git.clone(
        link.sandbox,
        remote_of(task, write=False),
        base=task.base,
        branch=task.branch,
        progress=progress,
        widen=lambda urls: remote_for_submodules(task, urls, reader=turn.author),
    )
    record_clone(link, base=cloned.base, taken=cloned.taken)
    for warning in cloned.warnings:
        report_start(turn.pk, ("notice", {"text": warning, "warning": True}))


def _has_work_tree(turn: Turn) -> bool:
    task = turn.session.task
    if cloned_sandbox(task) is None:
        return False
    sandbox = running_sandbox(task)
    listing = shell_of(sandbox).run(["ls", "-A"], limit=100)
    if listing.stdout or listing.code:
        return True
    retire_sandbox(task)
    destroy_sandbox(sandbox)
    report_start(turn.pk, ("notice", {"text": DISK_LOST, "warning": True}))
    return False


def _hand_over(turn: Turn) -> None:
    task = turn.session.task
    shell = shell_of(running_sandbox(task))
    for path, attachment in stored_files(turn, shell.home):
        with default_storage.open(attachment["file"]) as file:
            shell.write_file(path, file.read())
    if task.repository.is_demo:
        demo.prepare_model(shell)
    tree = ""
    # The turn runs even in a broken repository, since the agent may be asked to mend it.
    with suppress(git.GitError):
        git.set_author(shell, author_of(task))
        tree = git.checkpoint(shell, f"{turn.pk}-before")
    hand_to_runner(turn.pk, tree)
