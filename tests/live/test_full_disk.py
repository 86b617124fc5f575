"""A server whose home is on a small tmpfs, in a mount namespace of the test's own."""

import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.live.steering import printed
from tests.support.migrated import copy_migrated_database
from tests.support.server import FOUNDRY, Server
from tests.support.site import Site, said
from tests.support.waiting import until

UNSHARE = ["unshare", "--user", "--map-root-user", "--mount"]
HOLD_OPEN = """
import sqlite3, sys
database = sqlite3.connect(sys.argv[1])
database.execute("PRAGMA user_version").fetchall()
print(flush=True)
sys.stdin.read()
"""


class SmallDisk:
    def __init__(self, pid, folder):
        self.enter = ["nsenter", f"--target={pid}", "--user", "--mount", "--preserve-credentials"]
        self.folder, self.filler = folder, Path(f"/proc/{pid}/root{folder}/filler")

    def mount(self, options):
        command = [*self.enter, "mount", "-t", "tmpfs", "-o", options, "tmpfs", self.folder]
        subprocess.run(command, check=True)

    def fill(self):
        self.mount("remount,size=32m")
        with suppress(OSError), self.filler.open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(64 * 1024))

    @contextmanager
    def database_open(self):
        """Closing its last connection would remove SQLite's log, and so make room."""
        command = [*self.enter, sys.executable, "-c", HOLD_OPEN, self.folder / "foundry.sqlite3"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
            reader.stdout.readline()
            yield

    def free(self):
        self.filler.unlink()
        self.mount("remount,size=1g")


@pytest.fixture
def disk(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("This machine has no user namespaces, in which to mount a tmpfs.")
    (folder := tmp_path / "home").mkdir()
    holding = [*UNSHARE, "sh", "-c", "echo; read _"]
    with subprocess.Popen(holding, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        disk = SmallDisk(holder.pid, folder)
        disk.mount("size=1g,mode=700")
        yield disk


@pytest.fixture
def program(disk, tmp_path):
    program = tmp_path / "foundry"
    program.write_text(f'#!/bin/sh\nexec {" ".join(disk.enter)} "{FOUNDRY}" "$@"\n')
    program.chmod(0o755)
    return program


@pytest.fixture
def server(program, tmp_path):
    server = Server(tmp_path, program=program)
    yield server
    server.close()


def refusal(done):
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    return line


def test_a_full_disk_is_named_and_harms_nothing(disk, server):
    disk.fill()
    assert "No space left on device" in refusal(server.run("serve"))
    disk.free()
    token = server.start().command("token", "owner@example.com")
    made = []

    def make_organization():
        name = f"Team {len(made)}"
        response = server.request("POST", "/api/v1/orgs", {"name": name}, token)
        made.extend([name] if response.ok else [])
        return response

    with disk.database_open():
        disk.fill()
        # SQLite goes on while its log has room that it has used before.
        (refused,) = until(lambda: [r for r in [make_organization()] if not r.ok], "a refusal")
        assert (refused.status_code, refused.json()["detail"][:26]) == (
            507,
            "The server’s disk is full.",
        )
        assert "disk is full" in server.request("GET", "/healthz").text
        assert "No space left on device" in refusal(
            server.run("backup", disk.folder / "backup.zip")
        )

    disk.free()
    assert make_organization().ok
    until(lambda: server.request("GET", "/healthz").ok, "health")
    listed = server.api("GET", "/me", token=token)["organizations"][1:]
    assert sorted(each["name"] for each in listed) == sorted(made)
    assert (done := server.run("doctor", "--no-installs")).returncode == 0, done.stdout

    server.stop()
    disk.fill()
    assert "is full. Free some space" in refusal(server.run("serve"))


def test_a_task_that_fills_the_disk_is_stopped_while_another_streams(
    disk, program, tmp_path, model
):
    disk.mount("remount,size=500m")
    copy_migrated_database(disk.filler.parent)
    with Site(tmp_path, model, program=program, FOUNDRY_DISK_RESERVE_MB=128) as site:
        streaming = site.task("[[stream 3000 300]]")
        streaming.event("agent_text")

        filling = site.task("[[run echo kept >work.txt; cat /dev/zero >huge; sleep 600]]")

        error = filling.turn(outcome="failed")[-1]["error"]
        assert error.startswith("The server’s disk is nearly full: ")
        assert "This task’s sandbox was growing fastest" in error
        assert list(filling.changes()) == ["work.txt"]
        chunks = len(streaming.events("agent_text"))
        until(
            lambda: streaming.events("turn_end") or streaming.events("agent_text")[chunks:],
            "the other task to go on, or to end",
        )
        assert all("disk" in end["error"] for end in streaming.events("turn_end"))
        refused = site.task("Hello").turn(outcome="failed")[-1]["error"]
        assert refused.startswith("The server’s disk is nearly full: ")

        filling.send("[[run rm huge && cat work.txt]]")
        assert "kept" in printed(filling.turn(2))
        assert said(site.task("[[say Room again.]]").turn()) == "Room again."
