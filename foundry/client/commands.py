"""What each command does. Each returns its exit status, or raises Failure.

Those that start and follow a task are here. `Commands` inherits the others.
"""

import heapq
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from uuid import uuid4

from foundry.client.checking import Checking
from foundry.client.configuring import Configuring
from foundry.client.delivering import Delivering
from foundry.client.errors import Failure, Refused
from foundry.client.finding import NoSuchTask, is_id_or_url, session_of
from foundry.client.following import SessionFollower
from foundry.client.reviewing import Reviewing, remarks_on
from foundry.client.screen import flat
from foundry.client.server import Json
from foundry.client.standard_input import standard_input
from foundry.core.text import shorten

# Both limits are well above the server's, so that the server's error names the real limit.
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


class Commands(Delivering, Reviewing, Checking, Configuring):
    def new(self) -> int:
        options = self.options
        repository = self.finder.repository(options.repo)
        if options.branch:
            self._require_newer(repository["id"], "--branch")
        prompt = self._text(" ".join(options.description), "description")
        names = ("agent", "model", "mode", "base", "branch")
        with self._uploads() as attachments:
            body = {"repo": repository["id"], "prompt": prompt, "attachments": attachments}
            body |= {name: getattr(options, name) for name in names}
            task = self._once(repository["id"], "POST", f"/orgs/{repository['org']}/tasks", body)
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
        facts |= {"based on": task.get("base_commit"), "merged as": task.get("merged_commit")}
        if not self.screens.as_json:
            facts |= remarks_on(self._changes_if_told(task))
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
            message = self.server.with_retries(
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
        found = ((path, self.server.get(path)["running"]) for path in paths)
        running = next(((path, message["id"]) for path, message in found if message), None)
        if running:
            self.server.post(f"{running[0]}/cancel", message=running[1])
        said = "Asked the agent to stop." if running else "No agent is working."
        self.screens.result({"task": task["id"], "stopped": bool(running)}, said)
        return 0

    def _task_and_text(self) -> tuple[Json, str]:
        """Find the task and the message.

        A single operand is the task if it names one, or if the message is piped in. Otherwise it is
        the message.
        """
        name, text = self.options.task, self.options.message
        if text is not None or not name:
            return self.finder.task(name), text or ""
        if is_word := len(name.split()) == 1:
            try:
                return self.finder.task(name), ""
            except NoSuchTask:
                if is_id_or_url(name):
                    raise
        # Be careful with standard input. A loop that reads lines shares it with the commands
        # inside, and scripts often run with a pipe that nobody writes to.
        given = standard_input()
        if name != "-" and (given == "file" or (given == "piped" and is_word)):
            raise Failure(
                f"There is no task “{shorten(name, 60)}” to send standard input to, so nothing was "
                "sent. `foundry task list` shows them. If that is the message, name its task first."
            )
        return self.finder.task(""), name

    def _text(self, typed: str, what: str) -> str:
        if typed not in ("", "-") or sys.stdin is None:
            # Only a note, because a loop that reads lines shares its input with the commands
            # inside.
            if standard_input() in ("file", "piped"):
                self.screens.note(
                    f"Standard input is left unread, since the {what} is an argument. "
                    "--attach gives the agent a file.",
                    "yellow",
                )
            return typed
        if sys.stdin.isatty():
            self.screens.note(f"Type the {what}, then Ctrl-D on a line of its own.")
        if len(given := sys.stdin.buffer.read(LONGEST_INPUT + 1)) > LONGEST_INPUT:
            raise Failure(f"The {what} is too long. Give the long part as a file, with --attach.")
        return given.decode("utf-8-sig", errors="replace")

    @contextmanager
    def _uploads(self) -> Iterator[Sequence[str]]:
        """Upload the attachments.

        After a refusal they are deleted, since unsent uploads are limited.
        """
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

    def _follower(self, task: Json, session_id: str) -> SessionFollower:
        options = self.options
        return SessionFollower(
            self.server, self.screens, task, session_id, options.verbose, options.decline
        )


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
