"""Text that a person writes in an editor, a file or a pipe, and that a failure must not lose."""

import codecs
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import TracebackType
from typing import Self

from foundry.client.errors import Failure
from foundry.client.screen import Screens

LARGEST_TEXT = 2 * 1024 * 1024


def decoded(content: bytes, name: str) -> str:
    if len(content) > LARGEST_TEXT:
        raise Failure(f"{name} is over the limit of {LARGEST_TEXT >> 20} MB.")
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        raise Failure(f"{name} is not text in UTF-8.") from None


def read_text(name: str) -> str:
    """Read a file, or standard input if the name is -."""
    if name == "-":
        given = sys.stdin.buffer.read(LARGEST_TEXT + 1) if sys.stdin else b""
        return decoded(given, "Standard input")
    try:
        with Path(name).open("rb") as file:
            return decoded(file.read(LARGEST_TEXT + 1), name)
    except OSError as error:
        raise Failure(f"Cannot read {name}: {error.strerror}.") from error


class DraftFile:
    """A private temporary file. If the block fails, the file is kept and `advice` is printed."""

    def __init__(self, screens: Screens, name: str, advice: str) -> None:
        self.screens, self.advice = screens, advice
        # Editors tell a file's language from its name.
        self.name = re.sub(r"[^\w.-]|^\.+$", "_", name, flags=re.ASCII)[-100:] or "_"
        self.folder: Path | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error and self.folder:
            path = shlex.quote(str(self.folder / self.name))
            self.screens.note(self.advice.format(path=path), "yellow")
        else:
            self.discard()

    def keep(self, text: str) -> Path:
        self.folder = self.folder or Path(tempfile.mkdtemp(prefix="foundry-"))
        (path := self.folder / self.name).write_bytes(text.encode(errors="replace"))
        return path

    def discard(self) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)
            self.folder = None

    def edit(self, text: str) -> str:
        editor = os.environ.get("VISUAL") or os.environ.get("EDITOR") or "vi"
        path = self.keep(text)
        # Through a shell, as git does it, so that the setting may hold options.
        command = ["/bin/sh", "-c", f'{editor} "$@"', editor, str(path)]
        shown_on = None if self.screens.out.is_terminal else sys.stderr
        status = subprocess.run(command, stdout=shown_on).returncode
        edited = read_text(str(path))
        if status:
            if edited == text:
                self.discard()
            raise Failure(f"The editor, {editor}, ended with status {status}. Nothing was sent.")
        return edited
