"""All output goes through here, so that text from agents cannot control the terminal."""

import json
import re
import sys
from collections.abc import Sequence
from typing import TextIO

from rich.console import Console
from rich.table import Table
from rich.text import Text

# Control characters, halves of characters, and the marks that reorder a line.
UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
CONTROL_PICTURES = 0x2400


def visible(text: str) -> str:
    """Replace control characters with symbols, so a command to approve cannot hide a part."""
    return UNPRINTABLE.sub(_picture, text.replace("\r\n", "\n"))


def _picture(found: re.Match[str]) -> str:
    return chr(CONTROL_PICTURES + ord(found[0])) if found[0] < " " else "\ufffd"


def flat(text: str) -> str:
    return " ".join(visible(text).split())


class Terminal(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


class Screen:
    """Styled in a terminal, and plain anywhere else."""

    def __init__(self, file: TextIO) -> None:
        self.file = file
        self.is_terminal = file.isatty()
        self.console = Terminal(file=file)
        self.is_mid_line = False

    def write(self, text: str, style: str = "") -> None:
        if not (text := visible(text)):
            return
        if style and self.is_terminal:
            self.console.print(Text(text, style), end="", soft_wrap=True)
        else:
            self.file.write(text)
            self.file.flush()
        self.is_mid_line = not text.endswith("\n")

    def end_line(self) -> None:
        if self.is_mid_line:
            self.write("\n")

    def line(self, text: str = "", style: str = "") -> None:
        self.end_line()
        self.write(f"{text}\n", style)

    def json(self, value: object) -> None:
        self.line(json.dumps(value))

    def table(self, headings: Sequence[str], rows: Sequence[Sequence[tuple[str, str]]]) -> None:
        """Print a table.

        Each cell is a text and its style. The last column gets the remaining width.
        """
        table = Table(box=None, pad_edge=False, header_style="dim")
        for heading in headings[:-1]:
            table.add_column(heading, no_wrap=True, max_width=24)
        table.add_column(headings[-1], overflow="fold")
        for row in rows:
            table.add_row(*(Text(flat(text), style) for text, style in row))
        self.console.print(table)


class Screens:
    """Results go to `out`. Progress, questions and errors go to `err`."""

    def __init__(self, *, as_json: bool) -> None:
        self.out, self.err, self.as_json = Screen(sys.stdout), Screen(sys.stderr), as_json

    def note(self, text: str, style: str = "dim") -> None:
        # In a terminal both streams share a line, so end it. In a pipe the output must not change.
        if self.out.is_terminal:
            self.out.end_line()
        self.err.line(text, style)

    def result(self, value: object, text: str) -> None:
        if self.as_json:
            self.out.json(value)
        else:
            self.out.line(text)
