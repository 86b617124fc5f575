"""Talks to `launcher/watch.js`, which knows whether the work tree has changed since some moment."""

from dataclasses import dataclass
from uuid import uuid4

from sandboxes.agents.untrusted import dig
from sandboxes.daemon import DaemonShell

SECONDS_TO_ANSWER = 2
SECONDS_TO_BEGIN = 30
LARGEST_ANSWER = 10_000


@dataclass(frozen=True)
class WorkTreeWatch:
    """Each method raises `SandboxError` if the agent's launcher does not answer."""

    shell: DaemonShell
    process: str

    def begin(self) -> str:
        """Begin a new watch, and return its id. Return "" if the work tree cannot be watched."""
        return self._ask("begin", SECONDS_TO_BEGIN, root=self.shell.workspace)

    def keep(self, watch_id: str, note: str) -> None:
        """Leave a note that holds until the first change since that watch began."""
        self._ask("keep", SECONDS_TO_ANSWER, id=watch_id, note=note)

    def recall(self) -> str:
        """Return the note, or "" if the work tree may have changed."""
        return self._ask("recall", SECONDS_TO_ANSWER)

    def _ask(self, verb: str, seconds: float, **params: str) -> str:
        request = {
            "jsonrpc": "2.0",
            "id": f"watch-{uuid4().hex}",
            "method": "_foundry/watch",
            "params": {"verb": verb, **params},
        }
        answer = self.shell.endpoint.call(
            "POST", f"/v1/acp/{self.process}", request, seconds=seconds, limit=LARGEST_ANSWER
        )
        result = dig(answer, "result")
        return result if isinstance(result, str) else ""
