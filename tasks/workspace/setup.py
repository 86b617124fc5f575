"""Runs a setup script in a sandbox, and follows its output."""

import codecs
import re
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

from foundry.core.text import shorten, storable, strip_ansi
from sandboxes.daemon import DaemonShell
from sandboxes.masking import Mask
from sandboxes.models import Sandbox
from sandboxes.providers.base import Progress
from sandboxes.providers.environment import proxy_variables
from sandboxes.scripts import read_script
from sandboxes.shell import CommandTimeout, SandboxError
from sandboxes.shell_variables import BEFORE_COMMAND, BEFORE_COMMAND_FILE
from tasks.core.exports import Exports
from tasks.core.recipes import Recipe
from tasks.workspace.setup_errors import cause_in
from tasks.workspace.setup_exports import TooManyExports, read_exports

TIMEOUT_MINUTES = 30
POLL_SECONDS = 0.4
CHUNK_BYTES = 4 * 1024 * 1024
LARGEST_OUTPUT = 64 * 1024 * 1024
LONGEST_LOG = 200_000
LONGEST_LINE = 500
LINES_AT_ONCE = 50

RUN_SETUP = read_script(__file__, "run_setup")
KEEPING_EXPORTS = read_script(__file__, "note_exports"), read_script(__file__, "source_setup")
END_SETUP = read_script(__file__, "end_setup")
RESET_SETUP = read_script(__file__, "reset_setup")
READ_OUTPUT = read_script(__file__, "read_setup_output")


class SetupFailed(SandboxError):
    """The setup script failed. The sandbox can still be used."""


def script_path(shell: DaemonShell) -> str:
    return f"{shell.layout.tmp}/foundry-setup/script"


def store_exports(sandbox: Sandbox, sealed: str) -> None:
    if sealed or sandbox.sealed_exports:
        sandbox.sealed_exports = sealed
        row = Sandbox.objects.filter(pk=sandbox.pk).exclude(status=Sandbox.Status.DESTROYED)
        row.update(sealed_exports=sealed)


class SetupRun:
    """One run of a setup script. `log` has the end of its output, whether or not it succeeded.

    `exports` has what a script that succeeded has exported, if the recipe keeps that.
    """

    def __init__(self, shell: DaemonShell, recipe: Recipe, *, own_network: bool = False) -> None:
        self.shell, self.recipe, self.log, self.exports = shell, recipe, "", Exports()
        self._own_network, self._proxy = own_network, proxy_variables(own_network=own_network)
        self._folder = script_path(shell).rpartition("/")[0]
        self._mask = Mask(recipe.surroundings.secrets.values())
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._read, self._unfinished = 0, ""

    def __call__(self, progress: Progress) -> None:
        """Run the script, and raise `SetupFailed` if it fails.

        `progress` is called about twice a second, even without output. If it raises, the script
        ends.
        """
        try:
            self._run(progress)
            if self.recipe.keep_exports:
                self._read_exports(progress)
        finally:
            # These hold the secrets, and a container's copy in the cache would include them.
            if self.recipe.keep_exports:
                with suppress(SandboxError):
                    self._bash('rm -f "$1/before" "$1/after"')

    def _read_exports(self, progress: Progress) -> None:
        try:
            self.exports, lines = read_exports(self.shell, self._folder, self.recipe, self._proxy)
        except TooManyExports as error:
            raise SetupFailed(str(error)) from None
        if None in self.exports.values.values():
            path = f"{self.shell.home}/{BEFORE_COMMAND_FILE}"
            self.shell.write_file(path, BEFORE_COMMAND.encode())
        self.log = Mask(self.exports.secrets.values())(self.log)
        self._show(lines, progress)

    def _run(self, progress: Progress) -> None:
        # A worker that died may have left a script running.
        self._bash(RESET_SETUP)
        self.shell.write_file(script_path(self.shell), f"{self.recipe.script}\n".encode())
        argv = ["bash", "--norc", "-c", RUN_SETUP, "setup", self._folder]
        argv += KEEPING_EXPORTS if self.recipe.keep_exports else ()
        env = self.recipe.surroundings.environment
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(self.shell.run, argv, env=env, timeout=TIMEOUT_MINUTES * 60)
            try:
                while not wait([running], POLL_SECONDS).done:
                    self._follow(progress)
            finally:
                # Repeated, because the script may not have started at the first attempt.
                while self._end() and not wait([running], POLL_SECONDS).done:
                    pass
        while self._follow(progress):
            pass
        self._show([self._unfinished] if self._unfinished else [], progress)
        try:
            code = running.result().code
        except CommandTimeout:
            raise SetupFailed(
                f"The setup script did not finish in {TIMEOUT_MINUTES} minutes."
            ) from None
        if code:
            cause = cause_in(self.log, own_network=self._own_network)
            raise SetupFailed(f"The setup script failed with exit code {code}. {cause}".strip())

    def _end(self) -> bool:
        with suppress(SandboxError):
            self._bash(END_SETUP)
            return True
        return False

    def _follow(self, progress: Progress) -> bool:
        """Report the new lines of output, and return whether there may be more."""
        piece = self._bash(READ_OUTPUT, str(self._read + 1), str(CHUNK_BYTES))
        self._read += len(piece)
        if self._read > LARGEST_OUTPUT:
            raise SetupFailed(f"The setup script printed more than {LARGEST_OUTPUT >> 20} MB.")
        # Only whole lines are reported, because masking would miss a secret that is cut in two.
        text = self._unfinished + self._decoder.decode(piece)
        *lines, self._unfinished = re.split(r"[\r\n]", text)
        self._show(lines, progress)
        return len(piece) == CHUNK_BYTES

    def _show(self, lines: list[str], progress: Progress) -> None:
        text = self._mask(strip_ansi(storable("\n".join(filter(str.strip, lines)))))
        if text:
            self.log = f"{self.log}{text}\n"[-LONGEST_LOG:]
        latest = text.split("\n")[-LINES_AT_ONCE:]
        progress("\n".join(shorten(line, LONGEST_LINE) for line in latest))

    def _bash(self, source: str, *arguments: str) -> bytes:
        argv = ["bash", "--norc", "-c", source, "setup", self._folder, *arguments]
        return self.shell.run(argv, cwd="/", limit=CHUNK_BYTES).stdout
