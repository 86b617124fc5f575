"""The doctor's trial installs, in real sandboxes against registries on loopback."""

import socket
import tempfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from foundry.doctor import installs
from tests.support.registries import HOST, WHEEL, registry
from tests.support.repositories import serving
from tests.support.server import Server


@pytest.fixture
def examine(settings, monkeypatch, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.setattr(installs, "PACKAGES", {"npm": "greeting", "pypi": "greeting"})

    def examine(url=None):
        if url:
            settings.FOUNDRY_SANDBOX_MIRRORS = {"npm": url, "pypi": f"{url}/simple"}
            settings.FOUNDRY_SANDBOX_HOSTS = [url.partition("://")[2]]
        findings = [f"{each.level}: {each.text} {each.remedy}" for each in installs.installs()]
        assert not list(temporary.iterdir())
        return findings

    return examine


def assert_both(findings, level, *words):
    assert [each.partition(":")[0] for each in findings] == [level, level], findings
    assert all(word in each for word in words for each in findings), findings


def test_an_unknown_authority_is_named_with_the_setting_that_mends_it(examine, settings, tmp_path):
    with registry(tls_folder=tmp_path) as server:
        assert_both(examine(server.url), "problem", "authority", "FOUNDRY_SANDBOX_CERTIFICATES")
        settings.FOUNDRY_SANDBOX_CERTIFICATES = tmp_path / "authority.pem"
        settings.FOUNDRY_SANDBOX_CERTIFICATES.write_text(server.authority)
        assert_both(examine(server.url), "ok", f"installed a package from {server.url}")


def test_a_mirror_that_is_silent_is_given_up(examine, monkeypatch):
    monkeypatch.setattr(installs, "SECONDS_FOR_AN_ANSWER", 1)
    with socket.create_server((HOST, 0)) as silent:
        findings = examine(f"http://{HOST}:{silent.getsockname()[1]}")
    assert_both(findings, "problem", "cannot reach", "FOUNDRY_SANDBOX_MIRRORS")


@pytest.mark.parametrize(
    ("status", "level", "words"),
    [(401, "note", "asks for a login"), (403, "problem", "refused"), (404, "problem", "not have")],
)
def test_a_refusal_is_explained(examine, status, level, words):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(status)

    with serving(ThreadingHTTPServer((HOST, 0), Refusing)) as server:
        assert_both(examine(f"http://{HOST}:{server.server_port}"), level, words)


def test_a_second_host_that_the_gateway_would_refuse_is_named(examine):
    with registry() as index, registry() as files:
        link = f'<a href="{files.url}/{WHEEL}">{WHEEL}</a>'
        index.files["/simple/greeting/"] = ("text/html", link.encode())
        *installed, refused = examine(index.url)
    assert_both(installed, "ok")
    assert f"Add {HOST}:{files.server_port} to FOUNDRY_SANDBOX_HOSTS" in refused


def test_a_mirror_on_localhost_is_warned_of(examine):
    with registry(host="127.0.0.1") as mirror:
        assert "is the sandbox itself" in examine(mirror.url)[1]


def test_with_no_mirror_having_no_way_out_is_only_a_note(examine, settings):
    with socket.socket() as closed:
        closed.bind((HOST, 0))
        settings.FOUNDRY_SANDBOX_PROXY = f"http://{HOST}:{closed.getsockname()[1]}"
        assert_both(examine(), "note", "cannot reach", "FOUNDRY_SANDBOX_MIRRORS=")


def test_the_command_tries_them_without_making_a_home(tmp_path):
    with registry() as mirror:
        mirror.files["/is-number"] = mirror.files["/greeting"]
        mirrors = f"npm={mirror.url} pypi={mirror.url}/simple"
        done = (server := Server(tmp_path, FOUNDRY_SANDBOX_MIRRORS=mirrors)).run("doctor")
    assert f"npm installed a package from {mirror.url} in a sandbox." in done.stdout
    assert "which does not have six" in done.stdout
    assert done.stdout.endswith("1 problem found.\n")
    assert not server.home.exists()
