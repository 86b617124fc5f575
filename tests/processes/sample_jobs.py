"""Jobs for real workers to run. As a program, this is `foundry worker` with those jobs added."""

import os
import subprocess
from datetime import timedelta
from pathlib import Path

import django

if __name__ == "__main__":
    django.setup()

from django.conf import settings
from django.core.management import call_command

from foundry.core.jobs import hints, job, queue
from foundry.processes import worker


def append(path, line):
    with Path(path).open("a") as file:
        file.write(f"{line}\n")


@job("sample.note")
def note(run, *, path, text):
    append(path, text)
    return os.getpid()


def hold(run, *, path):
    """Notes the ids of its worker and of a subprocess, which waits for `path`.open to exist."""

    def wait_for_gate():
        script = 'echo $PPID $$ >> "$0"; until [ -e "$0.open" ]; do sleep 0.05; done'
        subprocess.run(["sh", "-c", script, path], check=True)
        return os.getpid()

    run.step("before", lambda: append(f"{path}.before", "once"))
    pid = run.step("gate", wait_for_gate)
    run.step("after", lambda: append(f"{path}.after", pid))
    return pid


job("sample.hold")(hold)
job("sample.hold_slowly", slow=True)(hold)
job("sample.hold_once", attempts=1)(hold)

if __name__ == "__main__":
    queue.LEASE = timedelta(seconds=int(os.environ["LEASE"]))
    settings.JOB_TIME_LIMITS["quick"] = int(os.environ["TIME_LIMIT"])
    if "LONGEST_SLEEP" in os.environ:
        queue.LONGEST_SLEEP = timedelta(seconds=int(os.environ["LONGEST_SLEEP"]))
    if "HURRY" in os.environ:
        worker.LINGER_SECONDS, hints.WAIT_SECONDS = 0, 0.2
    call_command("worker")
