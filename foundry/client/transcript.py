"""Prints a session's events as they come."""

import difflib
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field

from foundry.client.screen import Screen, flat, visible
from foundry.client.server import Json
from foundry.core.text import hold_back_ansi, shorten, strip_ansi
from foundry.core.tool_titles import headline

LONGEST_TITLE = 200
OUTCOMES = {"done": ("✓ Done", "green"), "cancelled": ("■ Stopped", "yellow")}
DIFF_STYLES = {"+": "green", "-": "red", "@": "cyan", "d": "bold"}


def print_diff(screen: Screen, lines: Iterable[str]) -> None:
    for line in lines:
        screen.line(line, DIFF_STYLES.get(line[:1], ""))


def _lines(text: str) -> list[str]:
    return visible(text).splitlines()


def print_request(screen: Screen, event: Json) -> None:
    """Print a request in full, because the person decides based on it."""
    screen.line(f"? {flat(headline(event) or event['message'])}", "bold yellow")
    if event.get("input") and event["input"] != event["title"]:
        screen.line(textwrap.indent(visible(event["input"]), "    "))
    for diff in event.get("diffs", []):
        old, new, path = _lines(diff["old"]), _lines(diff["new"]), flat(diff["path"])
        print_diff(screen, difflib.unified_diff(old, new, path, path, lineterm=""))


@dataclass
class Transcript:
    screen: Screen
    verbose: bool
    titles: dict[str, str] = field(default_factory=dict)
    shown: set[tuple[str | None, str]] = field(default_factory=set)
    flowing: str = ""
    held: str = ""

    def show(self, event: Json) -> None:
        match event["kind"]:
            case "user_message":
                self._message(event)
            case "agent_text":
                self._flow(event["kind"], event["text"])
            case "thinking" if self.verbose:
                self._flow(event["kind"], event["text"], "dim italic")
            case "tool_output" if self.verbose:
                # Claude Code gives a call's output before it says that the call ran.
                self._call({**event, "status": "running"})
                text, self.held = hold_back_ansi(self.held + event["text"])
                self._flow(event["kind"], strip_ansi(text), "dim")
            case "step":
                self._once(event, f"step {event['name']}", f"· {flat(event['label'])}", "dim")
            case "tool_call":
                self._call(event)
            case "plan":
                for item in event["items"]:
                    mark = "x" if item["status"] == "done" else " "
                    line = f"[{mark}] {flat(item['text'])}"
                    self._once(event, line, line, "dim")
            case "permission" | "question":
                print_request(self.screen, event)
            case "answer":
                self.screen.line(f"  {flat(event['label'])} ({flat(event['author'])})", "yellow")
            case "notice":
                self.screen.line(f"! {event['text']}", "yellow" if event.get("warning") else "dim")
            case "turn_end" if not event.get("withdrawn"):
                self._end(event)

    def _message(self, event: Json) -> None:
        if event["withdrawn"]:
            return
        if self.shown:
            self.screen.line()
        self.screen.line(textwrap.indent(visible(event["text"]), "> ", lambda line: True), "bold")

    def _flow(self, kind: str, text: str, style: str = "") -> None:
        if kind != self.flowing:
            self.screen.end_line()
        self.flowing = kind
        self.screen.write(text, style)

    def _once(self, event: Json, name: str, line: str, style: str) -> None:
        if (event["turn"], name) not in self.shown:
            self.shown.add((event["turn"], name))
            self.screen.line(line, style)

    def _call(self, event: Json) -> None:
        call, status = event["call"], event.get("status")
        title = self.titles[call] = event.get("title") or self.titles.get(call, "Use a tool")
        title = shorten(flat(title), LONGEST_TITLE)
        # While a call is pending, its title may be no more than the tool's name.
        if status in ("running", "done", "failed"):
            self._once(event, f"call {call}", f"▸ {title}", "cyan")
        if status == "failed":
            self._once(event, f"failure {call}", f"✗ {title}", "red")

    def _end(self, event: Json) -> None:
        outcome = event["outcome"]
        words, style = OUTCOMES.get(outcome, (f"✗ {outcome.capitalize()}", "red"))
        minutes, seconds = divmod(round(event["seconds"]), 60)
        took = f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
        self._once(event, "end", f"{words} after {took}", style)
        if event["error"]:
            self.screen.line(event["error"], style)
