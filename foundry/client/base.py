"""What all commands share: their task, what the server can do, and waiting for a job."""

import time
from argparse import Namespace
from dataclasses import dataclass, field
from functools import partial
from uuid import uuid4

from foundry.client.errors import Failure, Refused, if_missing
from foundry.client.finding import Finder
from foundry.client.screen import Screens
from foundry.client.server import Json, Server

NEXT_STEPS = {
    "sync": "`foundry task sync {task}`",
    "move": "`foundry task sync {task}`",
    "rebase": "`foundry task sync {task} --rebase`",
    "edit_message": "the same with -m or -e; for the agent’s commits, `foundry task resolve {job}`",
    "push": "`foundry task push {task}`",
    "allow_markers": "`foundry task merge {task} --allow-markers`, with the same options",
    "ask_agent": "`foundry task resolve {job}`",
    "run_check": "`foundry task check {task}`",
    "force": "to do it anyway, `foundry task overrule {job}`",
}


@dataclass
class Base:
    options: Namespace
    screens: Screens
    server: Server
    finder: Finder
    known_rules: dict[str, Json | None] = field(default_factory=dict, init=False)

    def _task(self) -> Json:
        return self.finder.task(self.options.task)

    def _rules(self, repo: str) -> Json | None:
        """A repository's commit rules. None if the server is too old to have any."""
        if repo not in self.known_rules:
            try:
                look = partial(self.server.get, f"/repos/{repo}/commit-rules")
                self.known_rules[repo] = self.server.with_retries(look)
            except Refused as refusal:
                if refusal.status != 404:
                    raise
                self.known_rules[repo] = None
        return self.known_rules[repo]

    def _require_newer(self, repo: str, what: str) -> None:
        """Refuse if the server is too old.

        It would ignore the new fields, and do something else.
        """
        if self._rules(repo) is None:
            raise self._too_old(what)

    def _too_old(self, what: str) -> Failure:
        return Failure(f"The server at {self.server.url} is too old for {what}. Upgrade it.")

    def _once(self, repo: str, method: str, path: str, body: Json) -> Json:
        """Make a call with an idempotency key, and retry it if the server supports such keys."""
        key = {"Idempotency-Key": str(uuid4())}
        call = partial(self.server.json, method, path, json=body, headers=key)
        return call() if self._rules(repo) is None else self.server.with_retries(call)

    def _do(self, task: Json, verb: str, http: str = "POST", /, **body: object) -> Json:
        """Request an operation, and return its job once it has succeeded."""
        accepted = self._once(task["repo"], http, f"/tasks/{task['id']}/{verb}", body)
        return self._wait_for(task, accepted)

    def _job(self) -> Json:
        with if_missing(Failure(f"There is no job {self.options.job}, or it is not yours.")):
            return self.server.get(f"/jobs/{self.options.job}")

    def _do_to_job(self, verb: str) -> Json:
        """Like `_do`, for a job that follows from an earlier one."""
        if "task" not in (job := self._job()):
            raise self._too_old(f"`foundry task {verb}`")
        task = self.finder.task(job["task"])
        accepted = self._once(task["repo"], "POST", f"/jobs/{job['id']}/{verb}", {})
        return self._wait_for(task, accepted)

    def _wait_for(self, task: Json, accepted: Json) -> Json:
        look = partial(self.server.get, f"/jobs/{accepted['job']}")
        pause, has_said = 0.05, False
        try:
            while (job := self.server.with_retries(look))["status"] not in ("done", "failed"):
                if job["status"] == "queued" and not has_said:
                    self.screens.note("Waiting for the work that is ahead of it.")
                    has_said = True
                time.sleep(pause := min(1.5 * pause, 1))
        except KeyboardInterrupt:
            self.screens.note(f"The server goes on with it: {task['url']}")
            raise
        for warning in job["warnings"]:
            self.screens.note(warning, "yellow")
        if job["status"] == "failed":
            if self.screens.as_json:
                self.screens.out.json(job)
            if output := job.get("output", "").rstrip():
                self.screens.note(output, "")
            raise Failure(f"{job.get('reason') or job['error']} {self._next_step(task, job)}")
        return job

    def _next_step(self, task: Json, job: Json) -> str:
        if not (command := NEXT_STEPS.get(job.get("next_step", ""))):
            return ""
        name = task["id"][:8]
        step = f"Next: {command.format(task=name, job=job['id'])}"
        if job["kind"] == "sync" and job["conflicts"]:
            step += f", or call it off with `foundry task sync {name} --abort`"
        return f"{step}."

    def _report(self, job: Json) -> int:
        summary, commit = job["summary"], job.get("commit", "")[:7]
        self.screens.result(
            job, summary if commit in summary else f"{summary} It is commit {commit}."
        )
        return 0
