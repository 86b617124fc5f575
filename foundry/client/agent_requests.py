"""Asks the person at the terminal to answer the agent's permission requests and questions."""

import os
import select
import sys
import termios
from collections.abc import Callable
from dataclasses import dataclass

from foundry.client.screen import Screens, flat
from foundry.client.server import Json

POLL_SECONDS = 0.1


class AlreadyAnswered(Exception):
    """Someone else has answered, or the turn has ended."""


@dataclass
class RequestPrompter:
    screens: Screens
    is_open: Callable[[], bool]

    def answer(self, request: Json) -> Json:
        """Return the answer's body. Raises Settled, or EOFError if the person closes the input."""
        if request["kind"] == "permission":
            return self._permission(request)
        values = {field["name"]: self._field(field) for field in request["fields"]}
        return {"values": values if any(values.values()) else None}

    def _permission(self, request: Json) -> Json:
        always = [each for each in request["options"] if each["kind"] == "allow_always"][:1]
        offer = "".join(f", a = {flat(option['label'])}" for option in always)
        while True:
            typed = self._read(f"Allow? y = yes, n = no{offer}: ").lower()
            if typed in ("y", "yes", "n", "no"):
                return {"allow": typed.startswith("y")}
            if typed == "a" and always:
                return {"option": always[0]["id"]}

    def _field(self, field: Json) -> list[str]:
        choices = {str(number): each for number, each in enumerate(field["choices"], 1)}
        if field["description"]:
            self.screens.note(flat(field["description"]), "")
        for number, choice in choices.items():
            detail = choice["description"] and f": {choice['description']}"
            self.screens.note(f"  {number}. {flat(choice['label'] + detail)}", "")
        how = ("numbers; " if field["multiple"] else "a number; ") if choices else ""
        while True:
            typed = self._read(f"{flat(field['label'])} ({how}Enter skips): ")
            if not choices:
                return [typed] if typed else []
            numbers = typed.replace(",", " ").split()
            if choices.keys() >= set(numbers) and (field["multiple"] or len(numbers) < 2):
                return [choices[number]["value"] for number in numbers]

    def _read(self, prompt: str) -> str:
        """Read a line like `input`, but stop waiting if the request is answered elsewhere."""
        # What was typed before the question appeared must not answer it.
        termios.tcflush(sys.stdin, termios.TCIFLUSH)
        self.screens.out.end_line()
        self.screens.err.write(prompt, "bold")
        while not select.select([sys.stdin], [], [], POLL_SECONDS)[0]:
            if not self.is_open():
                self.screens.err.end_line()
                raise AlreadyAnswered
        if not (typed := os.read(sys.stdin.fileno(), 65_536)):
            raise EOFError
        self.screens.err.is_mid_line = False  # The terminal has echoed the Enter.
        return typed.decode(errors="replace").strip()
