from datetime import timedelta

from foundry.core import live
from foundry.core.jobs import JobFailed, Run, job
from sandboxes import tools
from sandboxes.terminal import close_terminal
from tasks.models import Task
from tasks.terminal import actions
from tasks.workspace.sandbox import cloned_sandbox


@job("tasks.install_xterm", slow=True, attempts=2)
def install_xterm(run: Run) -> None:
    def report(line: str) -> None:
        live.send(live.group("tool", "xterm"), "installing", progress=line)

    try:
        tools.install("xterm", report)
    except tools.ToolError as error:
        raise JobFailed(str(error)) from error


@job("tasks.end_shells_of_former_members", every=timedelta(minutes=1))
def end_shells_of_former_members(run: Run) -> int:
    return actions.end_shells_of_former_members()


@job("tasks.end_shell")
def end_shell(run: Run, *, task_id: str, terminal_id: str) -> None:
    if sandbox := cloned_sandbox(Task.objects.get(pk=task_id)):
        close_terminal(sandbox, terminal_id)
