"""Takes a task's first checkpoint in a prewarmed sandbox, before the task exists.

The agent's launcher keeps a note of it until anything in the work tree changes.
"""

from contextlib import suppress

from sandboxes.acp.values import Json
from sandboxes.acp.watch import WorkTreeWatch
from sandboxes.daemon import DaemonShell
from tasks import git
from tasks.git.commands import OBJECT_ID
from tasks.workspace.sandbox import SANDBOX_ERRORS


def take_ahead(shell: DaemonShell, agent_state: Json, author: git.Author, base: git.Base) -> None:
    """After a failure the turn takes the checkpoint itself."""
    if not agent_state:
        return
    watch = WorkTreeWatch(shell, agent_state["process"])
    with suppress(*SANDBOX_ERRORS):
        # Setting the author is a change, so it comes before the watch.
        git.set_author(shell, author)
        watch_id = watch.begin()
        # Even without a watch, this leaves an index that makes the next scan quick.
        tree = git.checkpoint(shell, "prepared", base=base)
        watch.keep(watch_id, f"{tree} {author}")


def recall(shell: DaemonShell, agent_state: Json, author: git.Author) -> str:
    """Return the checkpoint's tree if the files and the author are unchanged, or else ""."""
    if not agent_state:
        return ""
    with suppress(*SANDBOX_ERRORS):
        tree, _, noted = WorkTreeWatch(shell, agent_state["process"]).recall().partition(" ")
        return tree if noted == str(author) and OBJECT_ID.fullmatch(tree) else ""
    return ""
