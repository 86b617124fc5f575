"""Highlights lines of code by running `lexing` in a separate process."""

import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from subprocess import DEVNULL, PIPE, Popen
from threading import Lock

from tasks.git.unified_diff import Line, Runs, consecutive

LARGEST_HIGHLIGHTED = 200 * 1024
LOCK_TIMEOUT_SECONDS = 5
PROGRAM = Path(__file__).with_name("lexing.py")


class Lexer:
    """Talks to the lexing process. It starts the process on first use, and again if it ends."""

    def __init__(self) -> None:
        self.lock = Lock()
        self.process: Popen[bytes] | None = None

    def ask(self, name: str, texts: Sequence[str]) -> list[list[Runs]]:
        if not self.lock.acquire(timeout=LOCK_TIMEOUT_SECONDS):
            raise TimeoutError
        try:
            answer = self._exchange(json.dumps([name, texts]))
        finally:
            self.lock.release()
        return list(json.loads(answer)) if answer else []

    def _exchange(self, request: str) -> bytes:
        if self.process is None or self.process.poll() is not None:
            command = [sys.executable, "-P", str(PROGRAM)]
            self.process = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL)
        assert self.process.stdin
        assert self.process.stdout
        self.process.stdin.write(f"{request}\n".encode())
        self.process.stdin.flush()
        if (answer := self.process.stdout.readline()).endswith(b"\n"):
            return answer
        self.process.communicate()
        return b""


_lex = lru_cache(maxsize=16)(Lexer().ask)


def highlight(path: str, lines: dict[int, Line], whole: Sequence[str] | None) -> None:
    """Highlight `lines`, which are keyed by number. Lines that cannot be highlighted stay plain.

    With the `whole` file, a line inside a long string or comment is highlighted correctly. Without
    it, each range of consecutive lines is lexed separately.
    """
    stretches: dict[int, Sequence[str]] = {}
    if whole and len(whole) + sum(map(len, whole)) <= LARGEST_HIGHLIGHTED:
        stretches[1] = whole
    elif sum(len(line.text) for line in lines.values()) <= LARGEST_HIGHLIGHTED:
        for numbers in consecutive(lines):
            stretches[numbers.start] = [lines[number].text for number in numbers]
    if not (lines and stretches):
        return
    with suppress(OSError):
        texts = tuple("\n".join(stretch) for stretch in stretches.values())
        for first, answer in zip(stretches, _lex(PurePosixPath(path).name, texts), strict=False):
            for number, runs in enumerate(answer, first):
                line = lines.get(number)
                if line and sum(length for length, _ in runs) == len(line.text):
                    line.runs = runs
