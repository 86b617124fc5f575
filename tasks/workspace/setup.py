"""Runs a setup script in a sandbox, and follows its output."""

import codecs
import re
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

from foundry.core.text import shorten, storable, strip_ansi
from sandboxes.daemon import DaemonShell
from sandboxes.masking import Mask
from sandboxes.providers.base import Progress
from sandboxes.shell import CommandTimeout, SandboxError
from tasks.core.recipes import Recipe
from tasks.workspace.setup_errors import cause_in

MINUTES = 30
PAUSE = 0.4
PIECE = 4 * 1024 * 1024
LARGEST_OUTPUT = 64 * 1024 * 1024
LONGEST_LOG = 200_000
LONGEST_LINE = 500
LINES_AT_ONCE = 50

RUN = """
echo $$ >"$1/group"
exec >"$1/output" 2>&1
if [ "$(head -c 2 "$1/script")" = '#!' ]; then chmod +x "$1/script" && exec "$1/script"; fi
exec bash --norc -e "$1/script"
"""
# Also what it left in the background, which a task that starts from the cache would not have.
END = """
[ -s "$1/group" ] || exit 0
group=$(cat "$1/group")
rm -f "$1/group"
kill -TERM -- "-$group" || exit 0
for _ in 1 2 3 4 5 6 7 8 9 10; do kill -0 -- "-$group" || exit 0; sleep 0.1; done
kill -KILL -- "-$group"
"""
READ = 'tail -c "+$2" "$1/output" | head -c "$3"'


class SetupFailed(SandboxError):
    """The script itself went wrong. The sandbox can be used."""


def script_path(shell: DaemonShell) -> str:
    return f"{shell.layout.tmp}/foundry-setup/script"


class SetupRun:
    """One run of a script. `log` is the end of its output, however it ended."""

    def __init__(self, shell: DaemonShell, recipe: Recipe) -> None:
        self.shell, self.recipe, self.log = shell, recipe, ""
        self._folder = script_path(shell).rpartition("/")[0]
        self._mask = Mask(recipe.surroundings.secrets.values())
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._read, self._unfinished = 0, ""

    def __call__(self, progress: Progress) -> None:
        """`progress` hears from it twice a second, also in silence, and ends it by raising."""
        # A worker that died may have left one running.
        self._bash(f'({END}); rm -rf "$1"')
        self.shell.write_file(script_path(self.shell), f"{self.recipe.script}\n".encode())
        argv = ["bash", "--norc", "-c", RUN, "setup", self._folder]
        env = self.recipe.surroundings.environment
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(self.shell.run, argv, env=env, timeout=MINUTES * 60)
            try:
                while not wait([running], PAUSE).done:
                    self._follow(progress)
            finally:
                # Again and again, in case it had not quite started.
                while self._end() and not wait([running], PAUSE).done:
                    pass
        while self._follow(progress):
            pass
        self._show([self._unfinished] if self._unfinished else [], progress)
        try:
            code = running.result().code
        except CommandTimeout:
            raise SetupFailed(f"The setup script did not finish in {MINUTES} minutes.") from None
        if code:
            cause = cause_in(self.log)
            raise SetupFailed(f"The setup script failed with exit code {code}. {cause}".strip())

    def _end(self) -> bool:
        with suppress(SandboxError):
            self._bash(END)
            return True
        return False

    def _follow(self, progress: Progress) -> bool:
        """Pass on the lines that are new, and return whether there may be more."""
        piece = self._bash(READ, str(self._read + 1), str(PIECE))
        self._read += len(piece)
        if self._read > LARGEST_OUTPUT:
            raise SetupFailed(f"The setup script printed more than {LARGEST_OUTPUT >> 20} MB.")
        # Whole lines only, so that no secret is cut in two.
        text = self._unfinished + self._decoder.decode(piece)
        *lines, self._unfinished = re.split(r"[\r\n]", text)
        self._show(lines, progress)
        return len(piece) == PIECE

    def _show(self, lines: list[str], progress: Progress) -> None:
        text = self._mask(strip_ansi(storable("\n".join(filter(str.strip, lines)))))
        if text:
            self.log = f"{self.log}{text}\n"[-LONGEST_LOG:]
        latest = text.split("\n")[-LINES_AT_ONCE:]
        progress("\n".join(shorten(line, LONGEST_LINE) for line in latest))

    def _bash(self, source: str, *arguments: str) -> bytes:
        argv = ["bash", "--norc", "-c", source, "setup", self._folder, *arguments]
        return self.shell.run(argv, cwd="/", limit=PIECE).stdout
