"""Follows a session until the messages that someone waits for are answered."""

import sys
import threading
from collections import deque
from dataclasses import dataclass, field
from queue import SimpleQueue

from foundry.client.agent_requests import AlreadyAnswered, RequestPrompter
from foundry.client.errors import Refused
from foundry.client.screen import Screens
from foundry.client.server import Json, Server
from foundry.client.transcript import Transcript, print_request

EXIT_STATUS = {"done": 0, "cancelled": 3}
DECLINED: dict[str, Json] = {"permission": {"allow": False}, "question": {"values": None}}


@dataclass
class SessionFollower:
    server: Server
    screens: Screens
    task: Json
    session_id: str
    verbose: bool
    declines: bool = False

    seq: int = 0
    outcomes: dict[str, str] = field(default_factory=dict)
    last_outcome: str = "done"
    unanswered: dict[str, Json] = field(default_factory=dict)
    # Events that arrive during a question are shown after it is answered.
    backlog: deque[Json] = field(default_factory=deque)
    arrivals: SimpleQueue[Json | Exception] = field(default_factory=SimpleQueue)

    def __post_init__(self) -> None:
        self.transcript = Transcript(self.screens.out, self.verbose)
        is_attended = sys.stdin is not None and sys.stdin.isatty() and self.screens.err.is_terminal
        self.may_ask = is_attended and not self.screens.as_json

    def show_stored(self) -> None:
        for event in self.server.items(f"/sessions/{self.session_id}/events"):
            self._show(event)

    def follow_all(self) -> int:
        """Show the session from its start until the last message sent so far has been answered."""
        # Read the session first, so that a message which ends meanwhile is among the stored events.
        session = self.server.with_retries(lambda: self.server.get(f"/sessions/{self.session_id}"))
        messages = [each["id"] for each in (session["running"], *session["waiting"]) if each]
        self.show_stored()
        if messages and not session["running"]:
            self.screens.note(self.task["hold"] or "The message waits for its turn.")
        return self.follow(*messages) if messages else EXIT_STATUS.get(self.last_outcome, 1)

    def follow(self, *message_ids: str) -> int:
        """Return the exit status for the last message's outcome."""
        threading.Thread(target=self._listen, args=[self.seq], daemon=True).start()
        try:
            while not self.outcomes.keys() >= set(message_ids):
                if self.backlog:
                    self._show(self.backlog.popleft())
                elif self.unanswered and self.arrivals.empty():
                    request = self.unanswered.pop(next(iter(self.unanswered)))
                    self._attend(request, is_ours=request["turn"] in message_ids)
                else:
                    self._show(self._next())
        except KeyboardInterrupt:
            name = self.task["id"][:8]
            self.screens.err.is_mid_line = self.screens.err.is_terminal  # It has echoed ^C.
            self.screens.out.is_mid_line = False
            self.screens.note(
                f"The agent works on. Watch with `foundry task logs -f {name}`, "
                f"or end its turn with `foundry task stop {name}`."
            )
            raise
        return EXIT_STATUS.get(self.outcomes[message_ids[-1]], 1)

    def _listen(self, after: int) -> None:
        try:
            for event in self.server.stream(self.session_id, after):
                self.arrivals.put(event)
        except Exception as error:
            self.arrivals.put(error)

    def _next(self) -> Json:
        if isinstance(arrival := self.arrivals.get(), Exception):
            raise arrival
        return arrival

    def _show(self, event: Json) -> None:
        self.seq, kind = event["seq"], event["kind"]
        if self.screens.as_json:
            self.screens.out.json(event)
        else:
            self.transcript.show(event)
        if kind in DECLINED:
            self.unanswered[event[kind]] = event
        elif kind == "turn_end":
            self.outcomes[event["turn"]] = event["outcome"]
            self.last_outcome = self.last_outcome if event.get("withdrawn") else event["outcome"]
        self.unanswered = {
            name: request
            for name, request in self.unanswered.items()
            if not _settles(event, request)
        }

    def _attend(self, request: Json, *, is_ours: bool) -> None:
        kind = request["kind"]
        if self.declines and is_ours:
            self._answer(request, DECLINED[kind])
        elif self.may_ask:
            if not self.screens.out.is_terminal or request["seq"] != self.seq:
                print_request(self.screens.err, request)
            try:
                self._answer(
                    request,
                    RequestPrompter(self.screens, lambda: self._is_open(request)).answer(request),
                )
            except AlreadyAnswered:
                pass
            except EOFError:
                self.may_ask = False
                self._attend(request, is_ours=is_ours)
        else:
            state = "waits for" if request.get("blocking", True) else "works on without"
            self.screens.note(
                f"The agent {state} an answer. Give it at {self.task['url']}", "yellow"
            )

    def _is_open(self, request: Json) -> bool:
        while not self.arrivals.empty():
            self.backlog.append(self._next())
        return not any(_settles(event, request) for event in self.backlog)

    def _answer(self, request: Json, body: Json) -> None:
        path = f"/{request['kind']}s/{request[request['kind']]}"
        try:
            self.server.with_retries(lambda: self.server.post(path, **body))
        except Refused as refusal:
            if refusal.status != 409:
                raise
            self.screens.note(str(refusal))


def _settles(event: Json, request: Json) -> bool:
    if event["kind"] == "answer":
        return bool(event["request"] == request[request["kind"]])
    return bool(event["kind"] == "turn_end" and event["turn"] == request["turn"])
