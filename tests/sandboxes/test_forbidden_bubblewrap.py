"""A script gives bubblewrap's own complaints, and a folder stands in for the kernel's settings."""

import pytest
from django.urls import reverse

from foundry.doctor import machine
from foundry.processes.address import Address
from foundry.processes.startup import _greeting
from sandboxes.isolation import isolation

UID_MAP = "bwrap: setting up uid map: Permission denied"
NO_PERMISSION = (
    "bwrap: No permissions to create a new namespace, likely because the kernel does not allow "
    "non-privileged user namespaces."
)
NO_SPACE = (
    "bwrap: Creating new namespace failed: nesting depth or /proc/sys/user/max_*_namespaces "
    "exceeded (ENOSPC)"
)
NO_PROC = "bwrap: Can't mount proc on /newroot/proc: Operation not permitted"
APPARMOR = "proc/sys/kernel/apparmor_restrict_unprivileged_userns"


@pytest.fixture
def host(db, tmp_path, monkeypatch, settings):
    def set_up(complaint, files):
        (program := tmp_path / "bwrap").write_text(f'#!/bin/sh\necho "{complaint}" >&2; exit 1')
        program.chmod(0o755)
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        return program

    settings.FOUNDRY_BUBBLEWRAP = "auto"
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("INVOCATION_ID", raising=False)
    monkeypatch.setattr("sandboxes.providers.local.obstacles.ROOT", tmp_path)
    return set_up


@pytest.mark.parametrize(
    ("complaint", "files", "cause", "remedy"),
    [
        (UID_MAP, {APPARMOR: 1}, "AppArmor forbids", "apparmor_parser"),
        (UID_MAP, {APPARMOR: 1, ".dockerenv": ""}, "AppArmor forbids", "apparmor_parser"),
        (UID_MAP, {}, "AppArmor seems to forbid", "apparmor_parser"),
        (UID_MAP, {APPARMOR: 0}, UID_MAP, "FOUNDRY_SANDBOX_PROVIDER=docker"),
        (NO_SPACE, {"proc/sys/user/max_user_namespaces": 0}, "turned off", "max_user_namespaces="),
        (NO_PERMISSION, {"proc/sys/kernel/unprivileged_userns_clone": 0}, "turned off", "clone=1"),
        (NO_PERMISSION, {".dockerenv": "", APPARMOR: 1}, "in a container", "PROVIDER=docker"),
        (NO_PROC, {"run/.containerenv": ""}, "in a container", "PROVIDER=docker"),
    ],
)
def test_the_doctor_names_the_cause_and_its_remedy(host, complaint, files, cause, remedy):
    host(complaint, files)
    found = next(machine.sandboxes())
    assert "apt install" not in found.remedy
    assert cause in found.text
    assert remedy in found.remedy


def test_a_service_is_pointed_to_its_unit(host, monkeypatch):
    host(NO_PROC, {})
    monkeypatch.setenv("INVOCATION_ID", "1")
    assert "RestrictNamespaces" in isolation().remedy


def test_the_start_prints_a_profile_for_the_program_itself(host, tmp_path, monkeypatch):
    program = host(UID_MAP, {APPARMOR: 1})
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "bwrap").symlink_to(program)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    said = "\n".join(_greeting(Address("127.0.0.1", 8000)))
    assert f"profile bwrap {program} flags=(unconfined) {{\n  userns,\n" in said


def test_the_page_names_the_cause(host, client, owner, repository):
    host(UID_MAP, {APPARMOR: 1})
    client.force_login(owner)
    assert "AppArmor forbids" in client.get(reverse("new_task", args=["acme"])).text


def test_only_a_linux_without_bubblewrap_is_told_to_install_it(host, monkeypatch, settings):
    assert "apt install bubblewrap" in next(machine.sandboxes()).remedy
    settings.FOUNDRY_BUBBLEWRAP = "off"
    assert "Unset FOUNDRY_BUBBLEWRAP" in next(machine.sandboxes()).remedy
