"""The commands that commit a task's work and take it somewhere."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from foundry.client.base import Base
from foundry.client.clone import Clone, identity
from foundry.client.editing import DraftFile, read_text
from foundry.client.errors import Failure
from foundry.client.server import Json

# Unlike git, keep lines that start with #, because one may name an issue.
SCISSORS = "# ------------------------ >8 ------------------------"
HELP = f"\n\n{SCISSORS}\n# All from the line above is left out. An empty message calls this off.\n"
KEPT = "Your message is kept. To use it again, add: -F {path}"


class Delivering(Base):
    def message(self) -> int:
        proposal = self._proposal(self._task(), whole=self.options.merge)
        self.screens.result(proposal, proposal["message"])
        return 0

    def push(self) -> int:
        with self._commit(task := self._task(), whole=False) as commit:
            job = self._do(task, "push", **commit)
        return self._report(job)

    def sync(self) -> int:
        task, way = self._task(), self.options.way
        if way:
            self._require_newer(task["repo"], f"--{way}")
        if way == "abort":
            return self._report(self._do(task, "abort"))
        return self._report(self._do(task, "sync", **({"method": way} if way else {})))

    def merge(self) -> int:
        task, options = self._task(), self.options
        given = {name: getattr(options, name) for name in ("tree", "allow_markers", "below")}
        if checks := {name: value for name, value in given.items() if value}:
            self._require_newer(task["repo"], "--tree, --allow-markers and --below")
        with self._commit(task, whole=True) as commit:
            job = self._do(task, "merge", method=options.method, **checks, **commit)
        return self._report(job)

    def archive(self) -> int:
        return self._report(self._do(self._task(), "archive", discard=self.options.discard))

    def pr(self) -> int:
        task, options = self._task(), self.options
        path = f"/tasks/{task['id']}/pull"
        pull = self.server.get(path)["pull"]
        wanted = {"title": options.title, "body": options.body, "draft": options.draft}
        # If options were given for a pull request that is open, let the server refuse them rather
        # than drop them silently.
        if not pull or pull["state"] != "open" or any(wanted.values()) or self._has_message():
            with self._commit(task, whole=False) as commit:
                self.screens.note(self._do(task, "pull", **wanted, **commit)["summary"])
            pull = self.server.with_retries(lambda: self.server.get(path))["pull"]
        self.screens.result(pull, pull["url"])
        return 0

    def checkout(self) -> int:
        if not (clone := Clone.here()):
            raise Failure("This folder is not in a git clone.")
        task = self._task()
        wanted = identity(self.server.get(f"/repos/{task['repo']}")["url"])
        remote = clone.remote_for(wanted, self.options.remote)
        if self.options.push:
            self.screens.note(self._do(task, "push", **self._hooks(task))["summary"])
        branch = task["branch"]
        clone.check_out(remote, branch, task["fork_ref"] or f"refs/heads/{branch}")
        clone.remember(remote, wanted)
        self.screens.result({"branch": branch, "remote": remote}, f"Switched to {branch}.")
        return 0

    def resolve(self) -> int:
        answer = self.server.post(f"/jobs/{self._job()['id']}/resolve")
        self.screens.result(answer, "Handed to the agent. `foundry task logs -f` follows it.")
        return 0

    def overrule(self) -> int:
        return self._report(self._do_to_job("overrule"))

    def _proposal(self, task: Json, *, whole: bool) -> Json:
        self._require_newer(task["repo"], "proposing a commit message")
        query = {"whole": str(whole).lower()}
        return self.server.get(f"/tasks/{task['id']}/commit-message", **query)

    def _hooks(self, task: Json) -> Json:
        """Decide whether to run commit hooks.

        The API runs none by default, so the rule applies here.
        """
        if (wanted := self.options.hooks) is None:
            wanted = (self._rules(task["repo"]) or {}).get("hooks")
        elif wanted:
            self._require_newer(task["repo"], "--hooks")
        return {"hooks": True} if wanted else {}

    def _has_message(self) -> bool:
        return bool(self.options.paragraphs or self.options.file is not None or self.options.edit)

    @contextmanager
    def _commit(self, task: Json, *, whole: bool) -> Iterator[Json]:
        """Yield the body of a call that commits. Without a message, the server proposes one."""
        options, hooks = self.options, self._hooks(task)
        if not self._has_message():
            yield hooks
            return
        self._require_newer(task["repo"], "a commit message of your own")
        with DraftFile(self.screens, "COMMIT_EDITMSG", KEPT) as draft:
            if options.file == "-" and sys.stdin and sys.stdin.isatty():
                self.screens.note("Type the message, then Ctrl-D on a line of its own.")
            if options.file is not None:
                text = read_text(options.file)
            elif options.paragraphs:
                text = "\n\n".join(options.paragraphs)
            else:
                text = self._proposal(task, whole=whole)["message"]
            text = _as_message(draft.edit(_as_message(text) + HELP) if options.edit else text)
            if not text:
                draft.discard()
                raise Failure("The commit message is empty, so nothing was done.")
            if options.edit or options.file == "-":
                draft.keep(f"{text}\n")
            yield hooks | {"message": text}


def _as_message(text: str) -> str:
    return text.replace("\r\n", "\n").partition(SCISSORS)[0].strip()
