"""Runs `foundry task` as a process, in a pipe or at a terminal."""

import json
import os
import pty
import select
import signal
import subprocess
from contextlib import contextmanager, suppress
from functools import partial

from tests.support.repositories import ENVIRONMENT
from tests.support.server import FOUNDRY
from tests.support.waiting import until


class CommandLine:
    def __init__(self, folder, url, token):
        self.folder = folder
        self.environment = ENVIRONMENT | {
            "HOME": str(folder),
            "LC_ALL": "C.UTF-8",
            "TERM": "xterm",
            "GIT_CEILING_DIRECTORIES": str(folder.parent),
            "FOUNDRY_URL": url,
            "FOUNDRY_TOKEN": token,
        }

    def run(self, *arguments, given="", **environment):
        return subprocess.run(
            [FOUNDRY, "task", *arguments],
            cwd=self.folder,
            env=self.environment | environment,
            input=given,
            capture_output=True,
            encoding="utf-8",
        )

    def __call__(self, *arguments, **options):
        """It must succeed. Returns its output."""
        done = self.run(*arguments, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json"))

    def failure(self, *arguments, **options):
        """It must fail with one line, which is returned."""
        done = self.run(*arguments, **options)
        assert (done.returncode != 0, done.stdout, done.stderr.count("\n")) == (True, "", 1), done
        return done.stderr

    @contextmanager
    def started(self, *arguments, **streams):
        command = [FOUNDRY, "task", *arguments]
        # A test run in the background ignores Ctrl-C, and its children would too.
        interruptible = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        streams = {"stdin": subprocess.DEVNULL, "preexec_fn": interruptible} | streams
        with subprocess.Popen(command, cwd=self.folder, env=self.environment, **streams) as process:
            try:
                yield process
            finally:
                process.kill()

    @contextmanager
    def at_terminal(self, *arguments):
        ours, theirs = pty.openpty()
        try:
            with self.started(*arguments, stdin=theirs, stdout=theirs, stderr=theirs) as process:
                yield Terminal(process, ours)
        finally:
            os.close(ours)
            os.close(theirs)


class Terminal:
    def __init__(self, process, descriptor):
        self.process, self.descriptor, self.received = process, descriptor, b""

    def shown(self):
        with suppress(OSError):
            while select.select([self.descriptor], [], [], 0)[0]:
                self.received += os.read(self.descriptor, 65_536)
        return self.received.decode(errors="replace")

    def wait_for(self, text, times=1):
        try:
            until(lambda: self.shown().count(text) >= times, f"“{text}”", seconds=120)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.shown()}") from None

    def type(self, text):
        os.write(self.descriptor, text.encode())

    def status(self):
        until(lambda: (self.shown(), self.process.poll())[1] is not None, "its end", seconds=120)
        return self.process.returncode
