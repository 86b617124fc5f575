"""FOUNDRY_SANDBOX_MOUNTS: what a local sandbox sees of the host, and what is refused."""

from pathlib import Path

import pytest
from django.core.exceptions import ImproperlyConfigured

from foundry.settings import mounts
from sandboxes.actions import start_sandbox, stop_sandbox
from sandboxes.shell import SandboxError
from tests.sandboxes.test_package_managers import bash


def write(folder, files):
    for name, content in files.items():
        (file := folder / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"#!/bin/sh\n{content}\n")
        file.chmod(0o755)


@pytest.fixture
def user_home(tmp_path, monkeypatch):
    (home := tmp_path / "user").mkdir()
    monkeypatch.setenv("HOME", str(home))
    return home


def test_tools_of_the_host_run_from_the_path_without_their_logins(
    bubblewrap, user_home, tmp_path, settings, make_sandbox
):
    write(
        user_home,
        {
            ".cargo/bin/cargo": 'exec "$RUSTUP_HOME/toolchains/cargo"',
            ".cargo/credentials.toml": "hunter2",
            ".cargo/config.toml": "hunter2",
            ".rustup/toolchains/cargo": "echo cargo",
            ".rustup/settings.toml": "",
            ".pyenv/shims/python3": 'exec "$PYENV_ROOT/libexec/pyenv"',
            ".pyenv/libexec/pyenv": 'touch "$PYENV_ROOT/shims/renewed" && echo pyenv',
            "notes": "hunter2",
        },
    )
    programs = {"one/bin/one": "echo one", "one/bin/cat": "echo not the system’s"}
    write(tmp_path / "real", programs | {".npmrc": "hunter2", "rust/credentials.toml": "hunter2"})
    (opt := tmp_path / "my opt").symlink_to(tmp_path / "real")
    settings.FOUNDRY_SANDBOX_MOUNTS = [user_home / ".cargo", user_home / ".pyenv", opt]
    sandbox = make_sandbox()
    write(user_home, {".cargo/credentials": "hunter2"})
    script = f"""
        cargo; python3; one; echo system | cat
        grep -rl hunter2 {tmp_path} || echo no login
        touch '{opt}/new' || touch {user_home}/.pyenv/new || echo read-only
    """
    expected = ["cargo", "pyenv", "one", "system", "no login", "read-only"]
    assert bash(sandbox, script) == bash(sandbox, script, "--login") == expected
    assert not (user_home / ".pyenv/shims/renewed").exists()


def test_a_link_is_judged_anew_at_each_start(bubblewrap, tmp_path, settings, make_sandbox):
    (tmp_path / "tools").mkdir()
    (link := tmp_path / "link").symlink_to(tmp_path / "tools")
    settings.FOUNDRY_SANDBOX_MOUNTS = [link]
    stop_sandbox(sandbox := make_sandbox())
    link.unlink()
    link.symlink_to(Path(settings.FOUNDRY_HOME, "sandboxes"))
    with pytest.raises(SandboxError, match=r"which leads to .* Foundry’s own data"):
        start_sandbox(sandbox)


@pytest.mark.parametrize(
    ("folder", "cause"),
    [
        ("/", "the whole machine"),
        ("/proc/1", "the server’s processes"),
        ("/run", "Docker’s"),
        ("/var", "other programs’ temporary files"),
        ("/etc", "keys and passwords"),
        ("/sandbox/home", "a sandbox’s own files"),
        ("{tmp}/srv", "Foundry’s own data"),
        ("{tmp}/srv/foundry", "Foundry’s own data"),
        ("{tmp}/srv/foundry/logs", "Foundry’s own data"),
        ("{tmp}/link", "Foundry’s own data"),
        ("{tmp}/keys", "Foundry’s own data"),
        ("{tmp}/database", "Foundry’s database"),
        ("{tmp}/files/attachments", "Foundry’s stored files"),
        ("{tmp}/engine", "the socket of Docker"),
        ("{tmp}/user", "the whole home"),
        ("{tmp}/user/.ssh", "the keys of the server’s user"),
        ("{tmp}/misspelt", "no such folder"),
        ("opt", "not an absolute path"),
    ],
)
def test_a_folder_is_refused_with_the_cause(folder, cause, tmp_path, user_home, monkeypatch):
    (home := tmp_path / "srv/foundry").mkdir(parents=True)
    (tmp_path / "link").symlink_to("srv")
    (home / "secret_key").symlink_to(tmp_path / "keys/foundry")
    database = {"ENGINE": "django.db.backends.sqlite3", "NAME": tmp_path / "database/db"}
    storage = {"BACKEND": "FileSystemStorage", "OPTIONS": {"location": tmp_path / "files"}}
    monkeypatch.setattr(mounts, "DATABASES", {"default": database})
    monkeypatch.setattr(mounts, "STORAGES", {"default": storage})
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/engine/docker.sock")
    with pytest.raises(ImproperlyConfigured, match=f"FOUNDRY_SANDBOX_MOUNTS cannot have .*{cause}"):
        mounts.check_mount(Path(folder.format(tmp=tmp_path)), home)
