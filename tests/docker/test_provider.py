"""What a container adds to the contract: limits, privileges, images and the engine's faults."""

import io
import random
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest

from sandboxes.actions import (
    cause_of_loss,
    create_sandbox,
    destroy_sandbox,
    has_disk,
    save_template,
    start_sandbox,
    stop_sandbox,
)
from sandboxes.courier import courier
from sandboxes.daemon import shell_of
from sandboxes.installation import installation_id
from sandboxes.models import Installation
from sandboxes.reconciling import reconcile
from sandboxes.shell import SandboxError
from tests.support import docker_images
from tests.support.docker_engine import REGISTRY
from tests.support.docker_providers import container_of, traces
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("on_docker")

CAPABILITIES = "sed -n 's/^CapBnd:\\t//p' /proc/self/status"


def sh(sandbox, script):
    result = shell_of(sandbox).run(["sh", "-c", script])
    return result.stdout.decode().strip() if result.code == 0 else None


def started(**options):
    start_sandbox(sandbox := create_sandbox(**options))
    return sandbox


def restart(sandbox):
    stop_sandbox(sandbox)
    start_sandbox(sandbox)


def test_agent_is_not_root_but_may_become_it_with_few_capabilities(sandbox):
    assert (sh(sandbox, "id -u"), sh(sandbox, "sudo -n id -u")) == ("1000", "0")
    assert sh(sandbox, f"sudo {CAPABILITIES}") == "00000000200000fb"
    assert sh(sandbox, "sudo touch /sandbox/inbox/mine") is None
    mounts = container_of(sandbox).attrs["Mounts"]
    (bind,) = [mount for mount in mounts if mount["Type"] != "volume"]
    assert bind["Source"].endswith(f"/sockets/{sandbox.provider_id}")
    assert sh(sandbox, "sudo touch /sandbox/gateway/mine") is None


def test_changed_settings_apply_at_the_next_start_and_nothing_is_lost(engine, settings, sandbox):
    sh(sandbox, "echo a | sudo tee /opt/installed; echo b >work")
    settings.FOUNDRY_SANDBOX_HARDENED = "on"
    settings.FOUNDRY_SANDBOX_CPUS, settings.FOUNDRY_SANDBOX_PROCESSES = 1, 100
    restart(sandbox)
    assert sh(sandbox, "cat /opt/installed work") == "a\nb"
    assert (sh(sandbox, "sudo -n true"), sh(sandbox, CAPABILITIES)) == (None, "0" * 16)
    limits = "cd /sys/fs/cgroup; cat cpu.max pids.max || cat cpu/cpu.cfs_quota_us pids/pids.max"
    assert set(sh(sandbox, limits).split()) == {"100000", "100"}
    destroy_sandbox(sandbox)
    assert traces(engine, installation_id()) == []


def test_runtime_is_chosen_by_setting_and_a_wrong_one_loses_nothing(settings, sandbox):
    sh(sandbox, "echo kept | sudo tee /opt/installed")
    settings.FOUNDRY_SANDBOX_RUNTIME = "not-installed"
    with pytest.raises(SandboxError, match=r"no such runtime.*FOUNDRY_SANDBOX_RUNTIME"):
        restart(sandbox)
    # Every engine has this second name for its own runtime.
    settings.FOUNDRY_SANDBOX_RUNTIME = "io.containerd.runc.v2"
    start_sandbox(sandbox)
    assert container_of(sandbox).attrs["HostConfig"]["Runtime"] == "io.containerd.runc.v2"
    assert sh(sandbox, "cat /opt/installed") == "kept"


def test_daemon_killed_for_memory_is_reported(settings, make_sandbox):
    settings.FOUNDRY_SANDBOX_MEMORY_MB = 64
    sandbox = make_sandbox()
    with pytest.raises(SandboxError):
        sh(sandbox, "echo 1000 >/proc/$(pgrep -x sandbox-agent)/oom_score_adj; tail /dev/zero")
    until(lambda: container_of(sandbox).status == "exited")
    assert cause_of_loss(sandbox) == "The sandbox ran out of memory. Its limit is 64 MB."


def test_template_keeps_what_sudo_installed_and_goes_with_its_last_user(engine, on_docker, sandbox):
    sh(sandbox, "echo kept | sudo tee /opt/installed; echo a >/sandbox/scratch/working")
    save_template(sandbox, "warm")
    layers = engine.client.images.get(f"foundry-template-{installation_id()}:warm").history()
    destroy_sandbox(sandbox)
    copy = started(template="warm")
    on_docker.delete_template("warm")
    assert sh(copy, "cat /opt/installed; ls /sandbox/scratch") == "kept"
    destroy_sandbox(copy)
    assert traces(engine, installation_id()) == []
    assert not any(docker_images.has_image(engine, layer["Id"]) for layer in layers[:2])


def test_template_cannot_be_named_as_an_image(engine, settings, make_sandbox):
    settings.FOUNDRY_SANDBOX_HARDENED = "on"
    source = make_sandbox()
    sh(source, "echo private >work")
    save_template(source, "theirs")
    assert sh(started(template="theirs"), "cat work") == "private"
    image = engine.client.images.get(f"foundry-template-{installation_id()}:theirs")
    for name in (image.tags[0], image.id, image.attrs["Parent"]):
        with pytest.raises(SandboxError, match="copy of another sandbox"):
            started(image=name)


def test_courier_runs_none_of_the_sandboxes_code_and_cannot_write_its_work_tree(engine, sandbox):
    sh(sandbox, "printf '#!/bin/sh\\necho own' | sudo install /dev/stdin /usr/local/bin/git")
    save_template(sandbox, "altered")
    own = started(template="altered")
    assert sh(own, "git --version") == "own"
    with courier(own) as carrier:
        assert carrier.run(["git", "--version"]).stdout.startswith(b"git version")
        assert "Read-only" in carrier.run(["touch", "file"]).stderr
        assert carrier.run(["sudo", "-n", "true"]).code
    assert not engine.client.containers.list(
        all=True, filters={"label": [f"foundry.sandbox={own.provider_id}", "foundry.role=courier"]}
    )


def test_courier_is_shown_nothing_of_foundrys_home(settings, tmp_path):
    settings.FOUNDRY_HOME = tmp_path / "home"
    settings.FOUNDRY_HOME.mkdir()
    (settings.FOUNDRY_HOME / "secret_key").write_text("secret")
    with courier(None, readable=[str(tmp_path)]) as carrier:
        assert carrier.run(["find", ".", "-type", "f"], cwd=str(tmp_path)).stdout == b""
        assert "Read-only" in carrier.run(["touch", f"{tmp_path}/file"]).stderr
    with (
        pytest.raises(SandboxError, match="own data"),
        courier(None, readable=[f"{tmp_path}/home"]),
    ):
        pass


def test_courier_goes_when_its_process_is_killed(engine, tmp_path, docker_settings, monkeypatch):
    script = """
import time, django
django.setup()
from django.core.management import call_command
call_command("migrate", "sandboxes", verbosity=0)
from sandboxes.courier import courier
from sandboxes.installation import installation_id
with courier(None):
    print(installation_id(), flush=True)
    time.sleep(600)
"""
    env = docker_settings | {
        "DJANGO_SETTINGS_MODULE": "foundry.settings",
        "FOUNDRY_HOME": str(tmp_path),
        "FOUNDRY_SANDBOX_PROVIDER": "docker",
    }
    with subprocess.Popen([sys.executable, "-c", script], env=env, stdout=subprocess.PIPE) as child:
        try:
            installation = child.stdout.readline().decode().strip()
            assert len(traces(engine, installation)) == 1
        finally:
            child.kill()
    until(lambda: not traces(engine, installation), "the courier to go")


def test_pull_shows_progress_and_an_image_without_the_daemon_is_reported(
    engine, on_docker, base_image
):
    container, layer = engine.client.containers.create(base_image, "true"), io.BytesIO()
    with tarfile.open(fileobj=layer, mode="w") as archive:
        (file := tarfile.TarInfo(uuid4().hex)).size = 3_000_000
        archive.addfile(file, io.BytesIO(random.Random(0).randbytes(file.size)))
    container.put_archive("/", layer.getvalue())
    name = docker_images.push(engine, container.commit().id, "plain:test")
    container.remove()
    engine.client.images.remove(name)

    assert not on_docker.is_equipped("codex", name)
    on_docker.equip("codex", name, (lines := []).append)
    assert lines[0] == f"Pulling {name}"
    assert " of 3 MB" in lines[1]
    assert on_docker.is_equipped("codex", name)
    assert on_docker.image_identity(name) != on_docker.image_identity("")
    sandbox = create_sandbox(image=name)
    with pytest.raises(SandboxError, match=r"did not start.*sandbox-agent: not found"):
        start_sandbox(sandbox)
    destroy_sandbox(sandbox)
    engine.client.images.remove(name)


@pytest.mark.parametrize(
    ("image", "complaint"),
    [
        (f"{REGISTRY}/no-such-image", "Its registry does not have it"),
        (f"{REGISTRY}/two words", "is not the name of an image"),
        (f"{REGISTRY}/../../info", "is not the name of an image"),
        (f"{REGISTRY}/Capitals", "is not the name of an image"),
    ],
)
def test_image_that_cannot_be_had_is_reported(on_docker, image, complaint):
    with pytest.raises(SandboxError, match=complaint):
        on_docker.equip("codex", image, print)


def test_engine_that_does_not_answer_is_never_taken_for_an_empty_one(on_docker, tmp_path):
    sandbox = create_sandbox()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DOCKER_HOST", url := f"unix://{tmp_path}/stopped.sock")
        for ask in (on_docker.inventory, lambda: has_disk(sandbox), lambda: start_sandbox(sandbox)):
            with pytest.raises(SandboxError, match=f"engine at {url} does not answer"):
                ask()


def test_removed_container_has_no_disk_and_its_volumes_are_not_forgotten(on_docker, sandbox):
    container_of(sandbox).remove(force=True)
    assert not has_disk(sandbox)
    assert cause_of_loss(sandbox) == "The sandbox's container is gone."
    assert on_docker.inventory() == {sandbox.provider_id: False}


def test_reconciling_touches_only_this_installations_containers(engine, on_docker, sandbox):
    ours, foreign, orphan = Installation.objects.get().label, uuid4().hex, uuid4().hex
    Installation.objects.update(label=uuid4())
    theirs = on_docker.start(foreign)
    Installation.objects.update(label=ours)
    try:
        on_docker.start(orphan)
        reconcile()
        assert on_docker.inventory() == {sandbox.provider_id: True}
        assert theirs.is_healthy()
    finally:
        on_docker.destroy(foreign)


@pytest.mark.django_db(transaction=True)
def test_more_sandboxes_than_docker_has_networks_run_at_once_and_leave_nothing(engine, on_docker):
    ids = [uuid4().hex for _ in range(40)]
    with ThreadPoolExecutor(4) as pool:
        endpoints = list(pool.map(on_docker.start, ids))
        assert all(endpoint.is_healthy() for endpoint in endpoints)
        assert len(traces(engine, installation_id())) == 5 * len(ids)
        list(pool.map(on_docker.destroy, ids))
    assert traces(engine, installation_id()) == []


def test_no_sandbox_is_made_within_the_reserve(settings, make_sandbox):
    settings.FOUNDRY_DISK_RESERVE_MB = 2**40
    with pytest.raises(SandboxError, match="Docker’s disk is nearly full"):
        make_sandbox()
