"""Suggestions from real commits, and their scripts run by a real bash."""

import json
import subprocess

import pytest

from sandboxes.shell import Result
from tasks.detection.files import Files, read_files
from tasks.detection.projects import suggest
from tests.support.repositories import make_repository


def encoded(files):
    def as_bytes(content):
        content = json.dumps(content, indent=2) if isinstance(content, dict) else content
        return content.encode() if isinstance(content, str) else content

    return {path: as_bytes(content) for path, content in files.items()}


def suggested(files, **options):
    return suggest(Files(encoded(files), **options))


class Clone:
    """A repository in a folder. It stands where a sandbox's shell would."""

    def __init__(self, folder, files):
        self.path, self.home = make_repository(folder / "app", encoded(files)), folder / "home"
        (self.home / ".local/bin").mkdir(parents=True)
        self.env = {"HOME": str(self.home), "PATH": f"{self.home}/.local/bin:/usr/bin:/bin"}

    def run(self, argv, *, env=None, **options):
        done = subprocess.run(argv, cwd=self.path, env=self.env | (env or {}), capture_output=True)
        return Result(done.returncode, done.stdout, done.stderr.decode())

    def suggested(self):
        return suggest(read_files(self, "HEAD"))

    def install(self, **programs):
        """Each program logs its folder and arguments, and then runs its text."""
        for name, text in programs.items():
            path = self.home / ".local/bin" / name
            log = f'echo "${{PWD#{self.path}}} {name} $*" >>~/calls'
            path.write_text(f"#!/bin/bash\n{log}\n{text}\n")
            path.chmod(0o755)

    def calls(self):
        return [line.strip() for line in (self.home / "calls").read_text().splitlines()]

    def bash(self, script):
        result = self.run(["bash", "--norc", "-ec", script])
        assert result.code == 0, result.stderr
        return result.stdout.decode().strip()


@pytest.fixture
def clone(tmp_path):
    return lambda files: Clone(tmp_path, files)
