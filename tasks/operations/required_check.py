"""Stops a merge unless the repository's check has passed on the files that it would deliver."""

from foundry.core.text import one_line, shorten
from tasks import git
from tasks.core.check_results import run_for
from tasks.core.quoting import last_lines
from tasks.core.recipes import environment_of
from tasks.git.errors import LONGEST_OUTPUT
from tasks.models import CheckRun, Operation, Task

REQUIRED = "This repository requires its check for Merge"
NOT_CHECKED_OUT = (
    f"{REQUIRED}, and this task has no files to run it on yet. "
    "Send a message to have them checked out, run the check, then merge again."
)


def required_command(task: Task) -> str:
    """The command that must have passed, or "" if Merge needs none."""
    environment = environment_of(task.repository)
    return environment.check_command if environment.check_required else ""


def require_pass(task: Task, tree: str, command: str) -> None:
    run = run_for(task, tree, command)
    if run and run.status == CheckRun.Status.PASSED:
        return
    if run and run.is_active:
        raise git.GitError(f"{REQUIRED}, and it has not ended yet. Merge again once it has passed.")
    if run and run.status == CheckRun.Status.FAILED:
        lines = last_lines(run.log.strip().splitlines()[-20:], LONGEST_OUTPUT)
        raise git.Refused(
            f"{REQUIRED}, and it failed on these files. {run.detail}",
            "It",
            "\n".join([f"$ {shorten(one_line(command), 300)}", *lines]),
            next_step=Operation.NextStep.ASK_AGENT,
        )
    raise git.GitError(
        f"{REQUIRED}, and it has not passed on these files. Run it, then merge again.",
        next_step=Operation.NextStep.RUN_CHECK,
    )
