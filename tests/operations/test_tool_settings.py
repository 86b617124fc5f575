"""Authorities, mirrors and mounts, as administrators save and type them."""

import ssl

import pytest
from django.core.exceptions import ImproperlyConfigured

from foundry.settings import gateway, tools
from foundry.settings.certificates import read_certificates
from tests.support.registries import certificates
from tests.support.server import Server

AUTHORITY, KEY_AND_CERTIFICATE = certificates()
SAVED = {
    "clean": AUTHORITY.encode(),
    "windows": AUTHORITY.replace("\n", "\r\n").encode("utf-8-sig"),
    "powershell": AUTHORITY.replace("\n", "\r\n").encode("utf-16"),
    "indented": AUTHORITY.replace("\n", " \n    ").encode(),
    "one line": AUTHORITY.replace("\n", " ").encode(),
    "twice, with notes": f"# Société\n{AUTHORITY.strip()}{AUTHORITY}subject=x".encode("cp1252"),
    "with a key": KEY_AND_CERTIFICATE.partition(b"-----BEGIN CERT")[0] + AUTHORITY.encode(),
    "binary": ssl.PEM_cert_to_DER_cert(AUTHORITY),
}
MIRRORS = {"npm": "https://npm.example.com:8443", "pypi": "http://10.0.0.5/feed@local/simple"}


@pytest.mark.parametrize("form", SAVED)
def test_an_authority_is_read_however_it_was_saved(form, tmp_path):
    (file := tmp_path / "authority").write_bytes(SAVED[form])
    assert read_certificates(file) == AUTHORITY


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no certificate"),
        (AUTHORITY + AUTHORITY[:200], "certificate 2 in .* is damaged"),
        (AUTHORITY[:100] + AUTHORITY[165:], "certificate 1 in .* is damaged"),
        (AUTHORITY * 3000, "larger than 1 MiB"),
    ],
    ids=["empty", "cut short", "line missing", "huge"],
)
def test_a_bad_file_of_authorities_is_refused(content, cause, tmp_path):
    (file := tmp_path / "authority").write_text(content)
    with pytest.raises(ImproperlyConfigured, match=cause):
        read_certificates(file)


@pytest.mark.parametrize(
    "typed",
    [
        "npm={npm} pypi={pypi}",
        ' "NPM = {npm}/",\r\n pip={pypi}/ ',
        "npm=NPM.example.com:8443;uv='{pypi}';yarn={npm}",
    ],
)
def test_mirrors_are_read_as_typed_and_allowed(typed, monkeypatch):
    monkeypatch.setenv("FOUNDRY_SANDBOX_MIRRORS", typed.format(**MIRRORS))
    assert tools._mirrors() == MIRRORS
    monkeypatch.setattr(gateway, "FOUNDRY_SANDBOX_MIRRORS", MIRRORS)
    assert {"npm.example.com:8443", "10.0.0.5"} <= set(gateway._hosts("FOUNDRY_SANDBOX_HOSTS"))


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("npm=https://me:hunter2@npm.example.com", "has a login"),
        ("npm=https://hunter2@npm.example.com/path", "has a login"),
        ("npm=https://me:hunter2/x@npm.example.com", "has a login"),
        ("npm=https://me:12/hunter2@npm.example.com", "has a login"),
        ("npm=https://npm.example.com/?token=hunter2", "must look like"),
        ("https://me:hunter2@npm.example.com", "The kinds are npm, pypi"),
        ("npm=ftp://npm.example.com", "must look like"),
        ("npm=https://npm.example.com:port", "must look like"),
        ("npm=", "must look like"),
        ("npm=one.example.com pnpm=two.example.com", "two mirrors for npm"),
    ],
)
def test_a_bad_mirror_is_refused_without_quoting_it(typed, cause, monkeypatch):
    monkeypatch.setenv("FOUNDRY_SANDBOX_MIRRORS", typed)
    with pytest.raises(ImproperlyConfigured, match=cause) as refusal:
        tools._mirrors()
    assert "hunter2" not in str(refusal.value)


def test_mounts_are_read_as_typed(tmp_path, monkeypatch):
    for folder in (folders := [tmp_path / ".pyenv", tmp_path / "my tools"]):
        folder.mkdir()
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("FOUNDRY_SANDBOX_MOUNTS", f'"~/.pyenv/ : {tmp_path}//my tools::~/.pyenv:"\r')
    assert tools._mounts() == folders


def test_the_server_does_not_start_with_a_mount_that_holds_its_home(tmp_path):
    done = Server(tmp_path, FOUNDRY_SANDBOX_MOUNTS=tmp_path).run("serve")
    assert done.returncode
    assert "it would expose Foundry’s own data" in done.stderr
