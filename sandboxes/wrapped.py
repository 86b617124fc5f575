"""A `Shell` over any transport that can start `scripts/run.sh` and upload a file.

sandbox-agent gives a command no input, decodes its output lossily, waits for its background
children and leaves them running after a timeout. The wrapper script corrects all four. Couriers
use it too, so that a command behaves the same in a sandbox and in a courier.
"""

import base64
import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from uuid import uuid4

from foundry.core.text import one_line, shorten
from sandboxes.scripts import read_script
from sandboxes.shell import OUTPUT_LIMIT, CommandTimeout, Result, SandboxError, SandboxLost

# Bash reads it for every command, so its comments are dropped.
WRAPPER = re.sub(r"(?m)^ *#.*\n", "", read_script(__file__, "run"))
WRITE = read_script(__file__, "write_file")
READ = read_script(__file__, "read_file")
# Linux allows 128 KiB in one variable, and the daemon 2 MiB in one request.
LONGEST_INLINE = 48 * 1024
UPLOAD_PIECE = 1024 * 1024
READ_PIECE = 4 * 1024 * 1024
LONGEST_COMMAND = 24 * 60 * 60
LARGEST_OUTPUT = 512 * 1024 * 1024
GRACE_SECONDS = 30
# Up to this size, input is spelled out for `printf`, which saves starting `base64`.
LONGEST_SPELLED = 4 * 1024
# The most that the lines of a report take, apart from their base64.
REPORT_LINES = 256
REPORT_BYTES = 64 * 1024
# What is not printable ASCII, or has a meaning inside `$'…'` or in a format of `printf`.
UNSAFE_BYTE = re.compile(rb"[^ -~]|['\\%]")
# How bash's `printf %q` writes a byte, where that is not in octal.
ESCAPES = dict(zip(b"abEfnrtv", b"\a\b\x1b\f\n\r\t\v", strict=True))


@dataclass(frozen=True)
class Layout:
    """The folders of a sandbox or courier, as its commands see them."""

    workspace: str
    inbox: str
    scratch: str
    home: str
    tmp: str
    tools: str


class WrappedShell(ABC):
    def __init__(self, layout: Layout) -> None:
        self.workspace = layout.workspace
        self.inbox = layout.inbox
        self.scratch = layout.scratch
        self.layout = layout

    @abstractmethod
    def execute(
        self, argv: list[str], env: dict[str, str], *, seconds: int, limit: int
    ) -> tuple[str, str]:
        """Run the wrapper, and return its stdout and stderr."""

    @abstractmethod
    def put(self, path: str, content: bytes) -> None:
        """Store up to `UPLOAD_PIECE` bytes under `layout.tmp`, making folders."""

    def run(
        self,
        argv: Sequence[str],
        *,
        cwd: str | None = None,
        env: Mapping[str, str] | None = None,
        stdin: bytes = b"",
        timeout: float = 60,
        limit: int = OUTPUT_LIMIT,
    ) -> Result:
        seconds = min(max(math.ceil(timeout), 1), LONGEST_COMMAND)
        limit = min(limit, LARGEST_OUTPUT)
        run_id = uuid4().hex
        spool = f"{self.layout.tmp}/.run-{run_id}"
        steps = [f"cd -- {quote(self.workspace if cwd is None else cwd)}"]
        if env:
            steps += [f"export {' '.join(quote(f'{name}={value}') for name, value in env.items())}"]
        execute = f"exec -- {' '.join(map(quote, argv))}"
        if stdin:
            execute += f" < <({self._printer(stdin, spool, 'stdin')})"
        command = " && ".join([*steps, execute])
        if len(command) > 2 * LONGEST_INLINE:
            command = f'eval "$({self._printer(command.encode(), spool, "command")})"'
        # The wrapper keeps more than the limit, so a stream that was cut short of the limit means
        # a full disk. The minimum leaves room for error messages.
        kibibytes = max(limit, LONGEST_INLINE) // 1024 + 2
        report, stderr = self.execute(
            ["bash", "--norc", "-c", WRAPPER, "sandbox", spool, str(seconds), str(kibibytes)],
            # The command may hold a secret, and any user of the host can read arguments.
            {"FOUNDRY_COMMAND": command},
            seconds=seconds + GRACE_SECONDS,
            limit=3 * 1024 * kibibytes + REPORT_BYTES,
        )
        if not (result := _parse(report, stderr, limit, run_id)):
            raise CommandTimeout(f"{brief(argv[0])} did not finish within {seconds} s.")
        return result

    def write_file(self, path: str, content: bytes) -> None:
        draft = f"{path.rpartition('/')[0] or '.'}/.{uuid4().hex}"
        result = self.run(["sh", "-c", WRITE, "sh", path, draft], stdin=content)
        if result.code:
            raise SandboxError(f"Cannot write {brief(path)}: {brief(result.stderr)}")

    def read_file(self, path: str) -> Iterator[bytes]:
        for index in count():
            argv = ["sh", "-c", READ, "sh", path, str(READ_PIECE), str(index)]
            result = self.run(argv, limit=READ_PIECE)
            if result.code:
                raise SandboxError(f"Cannot read {brief(path)}: {brief(result.stderr)}")
            if result.stdout:
                yield result.stdout
            if len(result.stdout) < READ_PIECE:
                return

    def _printer(self, content: bytes, spool: str, name: str) -> str:
        """A command that prints `content`, whatever the PATH is."""
        if len(content) <= LONGEST_SPELLED:
            return f"printf -- '{_escape(content)}'"
        if len(content) <= LONGEST_INLINE:
            return f"echo {base64.b64encode(content).decode()} | command -p base64 -d"
        try:
            for start in range(0, len(content), UPLOAD_PIECE):
                self.put(f"{spool}/{name}.{start:015}", content[start : start + UPLOAD_PIECE])
        except SandboxLost:
            raise
        except SandboxError:
            # The disk may be full, so remove the pieces that did arrive.
            self.execute(["rm", "-rf", spool], {}, seconds=GRACE_SECONDS, limit=LONGEST_INLINE)
            raise
        return f"command -p cat {quote(spool)}/{name}.*"


def quote(word: str) -> str:
    """Quote for bash in pure ASCII, so that file names in any encoding survive JSON."""
    try:
        raw = os.fsencode(word)
    except UnicodeEncodeError:
        raise SandboxError("A command cannot hold half of a Unicode character.") from None
    if b"\0" in raw:
        raise SandboxError("A command cannot hold a NUL character.")
    return f"$'{_escape(raw)}'"


def brief(text: str) -> str:
    return shorten(one_line(text[:2000]), 300)


def _escape(raw: bytes) -> str:
    return UNSAFE_BYTE.sub(lambda match: b"\\x%02x" % match[0][0], raw).decode()


def _unescape(match: re.Match[bytes]) -> bytes:
    code = match[1]
    return bytes([int(code, 8) if len(code) == 3 else ESCAPES.get(code[0], code[0])])


def _start_of(stream: str, lines: Sequence[tuple[str, str]]) -> bytes:
    """Join the pieces and records that the wrapper reported ahead of a stream's base64."""
    start, prefix = b"", f"{stream} $'\\n"
    for word, value in lines:
        if word in ("piece", "record") and value.startswith(prefix):
            quoted = value[len(prefix) : -1][:REPORT_BYTES].encode("ascii")
            start += re.sub(rb"\\([0-3][0-7]{2}|.)", _unescape, quoted)
            start += b"\0" if word == "record" else b""
    return start


def _parse(report: str, stderr: str, limit: int, run_id: str) -> Result | None:
    lines = [line.partition(" ")[::2] for line in report.split("\n", REPORT_LINES)]
    marker = f"<end {run_id}>\0".encode()
    fields = dict(lines)
    if "timeout" in fields:
        return None
    try:
        code = int(fields["exit"][:3])
        streams = {
            name: (_start_of(name, lines) + base64.b64decode(fields[name])).replace(marker, b"", 1)
            for name in ("stdout", "stderr")
        }
    except (KeyError, ValueError):
        cause = brief(stderr) or "it was ended from outside."
        raise SandboxError(f"Cannot run a command in the sandbox: {cause}") from None
    if any(("cut", name) in lines and len(kept) <= limit for name, kept in streams.items()):
        raise SandboxError("A command's output was lost. The sandbox's disk may be full.")
    return Result(
        code,
        streams["stdout"][:limit],
        streams["stderr"][: max(limit, LONGEST_INLINE)].decode(errors="replace"),
        truncated=len(streams["stdout"]) > limit,
    )
