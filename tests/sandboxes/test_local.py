"""What is particular to the local provider, above all what bubblewrap keeps out of reach."""

import os
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from sandboxes.actions import create_sandbox, destroy_sandbox, is_alive, start_sandbox
from sandboxes.courier import courier
from sandboxes.daemon import shell_of
from sandboxes.isolation import Isolation, isolation
from sandboxes.models import Sandbox
from sandboxes.providers.local import bubblewrap as bwrap
from sandboxes.providers.local.provider import disk_of
from sandboxes.shell import SandboxError
from sandboxes.tools import folder
from tests.support.waiting import until


def can_read(shell, path):
    return shell.run(["cat", str(path)]).code == 0


def can_write(shell, path):
    return shell.run(["sh", "-c", 'touch "$0/probe" && rm "$0/probe"', str(path)]).code == 0


def plant(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("planted")
    return path


@pytest.fixture
def machine(tools, settings, monkeypatch):
    """A folder that holds Foundry's home and the user's. Not in /tmp, which sandboxes replace."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        root = Path(name).resolve()
        settings.FOUNDRY_HOME = root / "foundry"
        monkeypatch.setenv("HOME", str(root / "user"))
        yield root


@pytest.mark.parametrize("under_system_folder", [False, True])
def test_homes_and_other_disks_cannot_be_read(
    bubblewrap, machine, make_sandbox, monkeypatch, under_system_folder
):
    if under_system_folder:
        monkeypatch.setattr(bwrap, "PROGRAMS", [*bwrap.PROGRAMS, str(machine)])
    private = [plant(machine / "foundry/secret_key"), plant(machine / "user/.ssh/id")]
    public = plant(machine / "program")
    sandbox, other = make_sandbox(), make_sandbox()
    private.append(plant(disk_of(other.provider_id).root / "workspace/file"))
    with courier(sandbox) as carrier:
        for shell in (shell_of(sandbox), carrier):
            assert can_read(shell, public) == under_system_folder
            assert [path for path in private if can_read(shell, path)] == []


def test_processes_outside_and_their_environment_cannot_be_seen(bubblewrap, shell):
    look = ["sh", "-c", "cat /proc/[0-9]*/environ /proc/[0-9]*/cmdline"]
    with subprocess.Popen(["/bin/cat"], stdin=subprocess.PIPE, env={"SERVER_SECRET": "hunter2"}):
        seen = shell.run(look).stdout
    assert b"sandbox-agent" in seen
    assert b"hunter2" not in seen
    assert b"CapEff:\t0000000000000000" in shell.run(["cat", "/proc/self/status"]).stdout


def test_sandbox_writes_only_to_its_own_folders(bubblewrap, shell, tmp_path):
    own = [shell.workspace, shell.home, shell.scratch, "/tmp"]
    others = [shell.inbox, shell.tool("sandbox-agent"), "/sandbox/node", "/usr", "/etc", "/"]
    assert [path for path in [*own, *others, tmp_path] if can_write(shell, path)] == own


def test_courier_writes_only_where_it_is_told_to(bubblewrap, sandbox, tmp_path):
    source, target = plant(tmp_path / "source/file").parent, plant(tmp_path / "target/file").parent
    with courier(sandbox, readable=[str(source)], writable=[str(target)]) as carrier:
        folders = [carrier.workspace, source, carrier.inbox, target]
        assert [can_write(carrier, path) for path in folders] == [False, False, True, True]


def test_link_in_the_workspace_leads_a_courier_nowhere(bubblewrap, sandbox, shell, tmp_path):
    shell.run(["ln", "-s", str(plant(tmp_path / "secret")), "link"])
    with courier(sandbox) as carrier, pytest.raises(SandboxError, match="No such file"):
        list(carrier.read_file("link"))


def test_repository_around_foundrys_home_does_not_expose_it(bubblewrap, machine):
    secret, public = plant(machine / "foundry/secret_key"), plant(machine / "README")
    with courier(None, readable=[str(machine)]) as carrier:
        assert [can_read(carrier, path) for path in (secret, public)] == [False, True]
    with pytest.raises(SandboxError, match="own data"):  # noqa: SIM117
        with courier(None, readable=[str(secret.parent)]):
            pass


def test_tool_installed_later_is_there_at_once(bubblewrap, tools, make_sandbox, settings, tmp_path):
    shutil.copytree(folder("sandbox-agent"), tmp_path / folder("sandbox-agent").name)
    settings.FOUNDRY_TOOLS = tmp_path
    shell = shell_of(make_sandbox())
    plant(folder("codex") / "file")
    assert can_read(shell, f"{shell.tool('codex')}/file")


def test_daemon_started_without_bubblewrap_is_replaced_once_it_works(
    bubblewrap, make_sandbox, settings
):
    settings.FOUNDRY_BUBBLEWRAP = "off"
    assert not isolation().isolated
    sandbox = make_sandbox()
    shell_of(sandbox).write_file("work", b"")
    settings.FOUNDRY_BUBBLEWRAP = "auto"
    assert not is_alive(sandbox)
    start_sandbox(sandbox)
    assert can_read(shell_of(sandbox), "/sandbox/workspace/work")


def test_missing_or_forbidden_bubblewrap_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "not installed" in isolation().reason
    (tmp_path / "bwrap").write_text("#!/bin/sh\necho 'No permissions to create' >&2; exit 1")
    (tmp_path / "bwrap").chmod(0o755)
    assert isolation() == Isolation(
        False, "Bubblewrap does not work here: No permissions to create"
    )


@pytest.mark.usefixtures("any_provider")
def test_daemon_that_cannot_start_fails_with_the_cause(db, settings, tmp_path):
    settings.FOUNDRY_TOOLS = tmp_path
    folder("sandbox-agent").mkdir()
    sandbox = create_sandbox()
    with pytest.raises(SandboxError, match=r"did not start.*No such file"):
        start_sandbox(sandbox)
    assert (sandbox.status, sandbox.error[:25]) == (
        Sandbox.Status.FAILED,
        "The sandbox did not start",
    )


@pytest.mark.usefixtures("any_provider")
def test_sandbox_is_no_child_of_its_starter(sandbox, processes_of):
    assert processes_of(sandbox)
    assert not processes_of(sandbox) & set(psutil.Process().children(recursive=True))


@pytest.mark.usefixtures("any_provider")
def test_destroying_removes_locked_and_deep_folders_and_follows_no_link(sandbox, shell, tmp_path):
    outside = plant(tmp_path / "file")
    outside.chmod(0o400)
    script = 'ln -s "$0" link && mkdir -p "$1" && chmod 500 d && chmod 0 .'
    assert shell.run(["sh", "-c", script, str(tmp_path), "d/" * 1500]).code == 0
    destroy_sandbox(sandbox)
    disk = disk_of(sandbox.provider_id).root
    assert not list(disk.parent.glob(f"{disk.name}*"))
    assert outside.stat().st_mode & 0o777 == 0o400


@pytest.mark.usefixtures("any_provider")
def test_courier_leaves_nothing_and_clears_up_after_a_killed_one(machine):
    abandoned = plant(machine / "foundry/couriers/abandoned/scratch/key")
    with courier(None) as first:
        first.write_file(f"{first.scratch}/key", b"secret")
        with courier(None):
            assert not abandoned.exists()
        assert can_read(first, f"{first.scratch}/key")
    assert not list((machine / "foundry/couriers").iterdir())


def test_courier_outlives_a_thread_that_used_it(bubblewrap):
    with courier(None) as carrier:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(carrier.write_file, f"{carrier.scratch}/file", b"").result()
        assert can_read(carrier, f"{carrier.scratch}/file")


@pytest.mark.usefixtures("any_provider")
def test_courier_ends_what_its_commands_left_running(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    with os.fdopen(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as held:
        with courier(None, writable=[str(tmp_path)]) as carrier:
            carrier.run(["sh", "-c", 'exec >"$0" 2>&1; echo held; sleep 600 &', str(fifo)])
        assert held.read(5) == b"held\n"
        # While a writer remains, reading gives None.
        until(lambda: held.read(1) == b"", "the child to end")
