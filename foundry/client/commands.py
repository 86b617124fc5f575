"""What each command does. Each returns its exit status, or raises Failure."""

import heapq
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import islice
from pathlib import Path
from uuid import uuid4

from foundry.client.clone import Clone, identity
from foundry.client.errors import Failure, Refused
from foundry.client.finding import Finder, NoSuchTask, is_id_or_url, session_of
from foundry.client.following import Follower
from foundry.client.screen import Screens, flat
from foundry.client.server import Json, Server
from foundry.client.transcript import print_diff

# Both are well above what the server takes, which then says what its limit is.
LONGEST_INPUT = 400_000
LARGEST_FILE = 25 * 1024 * 1024
STATUS_STYLES = {
    "starting": "cyan",
    "working": "cyan",
    "needs_input": "bold yellow",
    "held": "yellow",
    "idle": "green",
    "failed": "red",
    "merged": "magenta",
    "archived": "dim",
}
AGES = {"d": 24 * 60 * 60, "h": 60 * 60, "min": 60}


@dataclass
class Commands:
    options: Namespace
    screens: Screens
    server: Server
    finder: Finder

    def new(self) -> int:
        options = self.options
        repository = self.finder.repository(options.repo)
        prompt = self._text(" ".join(options.description), "description")
        with self._uploads() as attachments:
            task = self.server.post(
                f"/orgs/{repository['org']}/tasks",
                repo=repository["id"],
                prompt=prompt,
                attachments=attachments,
                **{name: getattr(options, name) for name in ("agent", "model", "mode", "base")},
            )
        started = f"Started {task['id'][:8]} in {repository['name']}, on {task['branch']}."
        if task["hold"]:
            started += f" It is on hold. {flat(task['hold'])}"
        if not options.follow:
            self.screens.note(started)
            self.screens.result(task, task["url"])
            return 0
        if self.screens.as_json:
            self.screens.out.json(task)
        self.screens.note(f"{started}\n{task['url']}")
        return self._follower(task, task["active_session"]).follow_all()

    def list(self) -> int:
        options, finder = self.options, self.finder
        filters = {"q": " ".join(options.words), "status": options.status}
        if not (options.all or options.status):
            filters["status"] = "active"
        if options.mine:
            filters["owner"] = finder.me["email"]
        slugs = finder.slugs
        if options.repo:
            repository = finder.repository(options.repo)
            slugs, filters["repo"] = [repository["org"]], repository["id"]
        lists = [self.server.items(f"/orgs/{slug}/tasks", **filters) for slug in slugs]
        newest = heapq.merge(*lists, key=_updated_at, reverse=True)
        tasks = [*islice(newest, options.limit)]
        if self.screens.as_json:
            self.screens.out.json(tasks)
        elif not tasks:
            self.screens.note("No tasks. Start one with `foundry task new`.")
        elif self.screens.out.is_terminal:
            headings = ["Task", "Status", "Repository", "Changes", "Age", "Title"]
            self.screens.out.table(headings, [_row(task) for task in tasks])
        else:
            for task in tasks:
                names = ("id", "status", "repo_name", "branch", "updated_at", "title")
                self.screens.out.line("\t".join(flat(task[name]) for name in names))
        if next(newest, None):
            self.screens.note("There are more. Raise --limit to see them.")
        return 0

    def show(self) -> int:
        task = self._task()
        sessions = (
            f"{each['title']} ({each['id'][:8]}, {each['mode']})" for each in task["sessions"]
        )
        names = ("title", "id", "status", "hold", "error", "branch", "base", "owner", "url")
        facts = {name: task[name] for name in names} | {"sessions": ", ".join(sessions)}
        lines = [f"{name:10}{flat(value)}" for name, value in facts.items() if value]
        self.screens.result(task, "\n".join(lines))
        return 0

    def logs(self) -> int:
        task = self._task()
        follower = self._follower(task, session_of(task, self.options.session))
        if self.options.follow:
            return follower.follow_all()
        follower.show_stored()
        self.screens.out.end_line()
        return 0

    def send(self) -> int:
        task, typed = self._task_and_text()
        path = f"/sessions/{(session_id := session_of(task, self.options.session))}"
        text = self._text(typed, "message")
        seq, once = self.server.get(path)["last_seq"], {"Idempotency-Key": str(uuid4())}
        with self._uploads() as attachments:
            body = {"text": text, "attachments": attachments}
            message = self.server.patiently(
                lambda: self.server.json("POST", f"{path}/messages", json=body, headers=once)
            )
        sent = "Sent."
        if message["status"] == "waiting":
            hold = self.server.get(f"/tasks/{task['id']}")["hold"]
            sent = f"Sent. {hold or 'It waits for its turn.'}"
        if not self.options.follow:
            self.screens.result(message, sent)
            return 0
        if message["status"] == "waiting":
            self.screens.note(sent)
        follower = self._follower(task, session_id)
        follower.seq = seq
        return follower.follow(message["id"])

    def stop(self) -> int:
        task = self._task()
        named = session_of(task, self.options.session) if self.options.session else None
        paths = [f"/sessions/{s['id']}" for s in task["sessions"] if named in (None, s["id"])]
        # Cancelling any other session would withdraw a message that waits there.
        running = next((path for path in paths if self.server.get(path)["running"]), None)
        if running:
            self.server.post(f"{running}/cancel")
        said = "Asked the agent to stop." if running else "No agent is working."
        self.screens.result({"task": task["id"], "stopped": bool(running)}, said)
        return 0

    def diff(self) -> int:
        path, out = f"/tasks/{self._task()['id']}", self.screens.out
        if self.options.stat or self.screens.as_json:
            changes = self.server.get(f"{path}/changes")
            if self.screens.as_json:
                out.json(changes)
                return 0
            for file in changes["files"]:
                size = "binary" if file["binary"] else f"+{file['additions']} -{file['deletions']}"
                out.line(f"{file['status']:8}\t{size:12}\t{flat(file['path'])}")
            if changes["truncated"]:
                self.screens.note("More files have changed than the server lists.")
            return 0
        is_exact = self.options.exact and not out.is_terminal
        patch = self.server.send("GET", f"{path}/diff", params={"binary": is_exact}).content
        if not patch:
            self.screens.note("No changes.")
        elif is_exact:
            sys.stdout.buffer.write(patch)
        elif out.is_terminal:
            print_diff(out, patch.decode(errors="replace").replace("\r\n", "\n").split("\n")[:-1])
        else:
            out.write(patch.decode(errors="replace"))
        return 0

    def push(self) -> int:
        return self._report(self._do(self._task(), "push"))

    def sync(self) -> int:
        return self._report(self._do(self._task(), "sync"))

    def merge(self) -> int:
        return self._report(self._do(self._task(), "merge", method=self.options.method))

    def archive(self) -> int:
        return self._report(self._do(self._task(), "archive", discard=self.options.discard))

    def pr(self) -> int:
        task, options = self._task(), self.options
        path = f"/tasks/{task['id']}/pull"
        pull = self.server.get(path)["pull"]
        wanted = {"title": options.title, "body": options.body, "draft": options.draft}
        # With something to say, the server's refusal is better than dropping that in silence.
        if not pull or pull["state"] != "open" or any(wanted.values()):
            self.screens.note(self._do(task, "pull", **wanted)["summary"])
            pull = self.server.patiently(lambda: self.server.get(path))["pull"]
        self.screens.result(pull, pull["url"])
        return 0

    def checkout(self) -> int:
        if not (clone := Clone.here()):
            raise Failure("This folder is not in a git clone.")
        task = self._task()
        wanted = identity(self.server.get(f"/repos/{task['repo']}")["url"])
        remote = next((name for name, each in clone.remotes() if each == wanted), None)
        if remote is None:
            raise Failure(f"This task is in {wanted}, which is none of this clone's remotes.")
        if self.options.push:
            self.screens.note(self._do(task, "push")["summary"])
        branch = task["branch"]
        clone.check_out(remote, branch, task["fork_ref"] or f"refs/heads/{branch}")
        self.screens.result({"branch": branch, "remote": remote}, f"Switched to {branch}.")
        return 0

    def _task(self) -> Json:
        return self.finder.task(self.options.task)

    def _task_and_text(self) -> tuple[Json, str]:
        """A lone operand is the task if it names one, and else the message."""
        name, text = self.options.task, self.options.message
        if text is None and len(name.split()) > 1:
            return self.finder.task(""), name
        try:
            return self.finder.task(name), text or ""
        except NoSuchTask:
            if text is not None or not name or is_id_or_url(name):
                raise
            return self.finder.task(""), name

    def _text(self, typed: str, what: str) -> str:
        if typed not in ("", "-") or sys.stdin is None:
            return typed
        if sys.stdin.isatty():
            self.screens.note(f"Type the {what}, then Ctrl-D on a line of its own.")
        if len(given := sys.stdin.buffer.read(LONGEST_INPUT + 1)) > LONGEST_INPUT:
            raise Failure(f"The {what} is too long. Give the long part as a file, with --attach.")
        return given.decode("utf-8-sig", errors="replace")

    @contextmanager
    def _uploads(self) -> Iterator[Sequence[str]]:
        """They are taken back after a refusal, since only so many can wait for a message."""
        files = [(flat(Path(name).name), _read(name)) for name in self.options.attach]
        sent = []
        try:
            for file in files:
                sent.append(self.server.json("POST", "/attachments", files={"file": file})["id"])
            yield sent
        except Refused:
            with suppress(Failure):
                for each in sent:
                    self.server.send("DELETE", f"/attachments/{each}")
            raise

    def _follower(self, task: Json, session_id: str) -> Follower:
        options = self.options
        return Follower(
            self.server, self.screens, task, session_id, options.verbose, options.decline
        )

    def _do(self, task: Json, verb: str, **body: object) -> Json:
        """Ask for a job, and return it once it has succeeded."""
        accepted = self.server.post(f"/tasks/{task['id']}/{verb}", **body)
        look = partial(self.server.get, f"/jobs/{accepted['job']}")
        pause, has_said = 0.05, False
        try:
            while (job := self.server.patiently(look))["status"] not in ("done", "failed"):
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
            raise Failure(job["error"])
        return job

    def _report(self, job: Json) -> int:
        self.screens.result(job, job["summary"])
        return 0


def _read(name: str) -> bytes:
    try:
        with Path(name).open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise Failure(f"Cannot read {name}: {error.strerror}.") from error
    if len(content) > LARGEST_FILE:
        raise Failure(f"{name} is too large to attach.")
    return content


def _updated_at(task: Json) -> datetime:
    return datetime.fromisoformat(task["updated_at"])


def _row(task: Json) -> list[tuple[str, str]]:
    seconds = int((datetime.now(UTC) - _updated_at(task)).total_seconds())
    ages = (f"{seconds // size} {unit}" for unit, size in AGES.items() if seconds >= size)
    changed = task["additions"] or task["deletions"]
    number = f"#{task['pull_number']} " if task["pull_number"] else ""
    return [
        (task["id"][:8], "bold"),
        (task["status"].replace("_", " "), STATUS_STYLES.get(task["status"], "")),
        (task["repo_name"], ""),
        (f"+{task['additions']} -{task['deletions']}" if changed else "", "dim"),
        (next(ages, "now"), "dim"),
        (number + task["title"], ""),
    ]
