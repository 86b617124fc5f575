"""The released commits, and how to install and run one."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from filelock import FileLock

# The commit that released each data format.
RELEASES = {
    1: "fdf4b8f7bb71f0a9d8b7cf982260e98a3a0a1b9b",
}

ROOT = Path(__file__).resolve().parents[2]
PROGRAMS = Path(__file__).with_name("programs")


@dataclass(frozen=True)
class Version:
    """A Foundry in a virtual environment, and the source that it was installed from."""

    source: Path
    venv: Path

    @property
    def foundry(self):
        return self.venv / "bin/foundry"

    def run(self, program, given=None, *, environment=None):
        """Run a file of `programs/`, which reads and prints JSON. By default on an empty home."""
        with tempfile.TemporaryDirectory() as home:
            environment = environment or {"PATH": os.environ["PATH"], "FOUNDRY_HOME": home}
            printed = output_of(
                # Without -P, one program could hide a module of the same name from another.
                [self.venv / "bin/python", "-P", PROGRAMS / f"{program}.py"],
                input=json.dumps(given).encode(),
                env=environment | {"DJANGO_SETTINGS_MODULE": "foundry.settings"},
                cwd=home,
            )
        return json.loads(printed)


TODAY = Version(ROOT, Path(sys.prefix))


def install(commit):
    """With the requirements that it locked. A commit never changes, so later runs reuse it."""
    found = subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT, capture_output=True)
    if found.returncode:
        pytest.fail(
            f"The git history of {ROOT} lacks the released commit {commit}. "
            "In a shallow clone, run `git fetch --unshallow`.",
            pytrace=False,
        )
    folder = TODAY.venv / "releases" / commit[:12]
    release, stamp = Version(folder / "source", folder / "venv"), folder / "installed"
    folder.parent.mkdir(exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        # A virtual environment that was copied or moved still runs the original.
        if not (stamp.exists() and stamp.read_text() == str(folder)):
            shutil.rmtree(folder, ignore_errors=True)
            release.source.mkdir(parents=True)
            archive = output_of(["git", "archive", commit], cwd=ROOT)
            output_of(["tar", "-x"], input=archive, cwd=release.source)
            uv, wanted = TODAY.venv / "bin/uv", ["-r", "requirements/run.txt", "."]
            output_of([uv, "venv", "--python", sys.executable, release.venv])
            output_of([uv, "pip", "install", "--python", release.venv, *wanted], cwd=release.source)
            stamp.write_text(str(folder))
    return release


def output_of(command, **options):
    done = subprocess.run(command, capture_output=True, **options)
    if done.returncode:
        said = done.stderr.decode(errors="replace")
        pytest.fail(f"`{' '.join(map(str, command))}` failed:\n{said}", pytrace=False)
    return done.stdout
