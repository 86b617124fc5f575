"""Checkpoints the work tree before and after a turn, and reuses a checkpoint that still holds.

Between turns the agent's launcher watches the work tree. Until it sees a change, it keeps a note
that names the last checkpoint.
"""

from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from typing import Self

from sandboxes.acp import Conversation
from sandboxes.acp.watch import WorkTreeWatch
from sandboxes.daemon import DaemonShell
from sandboxes.shell import SandboxError
from tasks import git
from tasks.git.commands import OBJECT_ID
from tasks.models import Task
from tasks.workspace.sandbox import author_of, base_of


@dataclass(frozen=True)
class Checkpointer:
    """Its methods wait for the sandbox, and never use the database."""

    shell: DaemonShell
    author: git.Author
    base: git.Base
    watch: WorkTreeWatch | None

    @classmethod
    def of(cls, task: Task, shell: DaemonShell, conversation: Conversation) -> Self:
        return cls(shell, author_of(task), base_of(task), conversation.watch())

    def take(self, name: str, *, set_author: bool = False) -> str:
        author = self.author if set_author else None
        return git.checkpoint(self.shell, name, author=author, base=self.base)

    def reusable(self) -> str | None:
        """Return the last checkpoint's tree if it still holds, or else "".

        Return None if no agent is running to ask.
        """
        with suppress(SandboxError):
            if self.watch:
                tree, _, terms = self.watch.recall().partition(" ")
                return tree if terms == self._terms and OBJECT_ID.fullmatch(tree) else ""
        return None

    def take_ahead(self, *, present: str = "") -> None:
        """Have a checkpoint ready for the next turn.

        `present` is the work tree as a scan just found it. It shows a write that inotify does not
        report, such as one through a memory map.
        """
        if (tree := self.reusable()) is None or (tree and present in ("", tree)):
            return
        assert self.watch
        # Setting the author is a change, so it comes before the watch.
        git.set_author(self.shell, self.author)
        if watch_id := self.watch.begin():
            self.watch.keep(watch_id, f"{self.take('next')} {self._terms}")

    @property
    def _terms(self) -> str:
        """A digest of what a checkpoint depends on, besides the files."""
        return sha256(repr((self.author, self.base)).encode()).hexdigest()
