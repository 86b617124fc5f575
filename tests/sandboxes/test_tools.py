"""The real npm, against a small registry on loopback."""

import io
import json
import os
import socket
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from django.core.management import CommandError, call_command

from sandboxes import tools
from sandboxes.tools import Tool, ToolError
from tests.support.waiting import until

POSTINSTALL = 'node -p "JSON.stringify(process.env)" > installed-with.json'
PACKAGES = {
    "demo": {"dependencies": {"part": "*"}, "scripts": {"postinstall": POSTINSTALL}},
    "part": {},
}
VERSIONS = ["1.0.0", "2.0.0"]


def manifest(name, version):
    return {"name": name, "version": version, **PACKAGES[name]}


def tarball(name, version):
    packed, content = io.BytesIO(), json.dumps(manifest(name, version)).encode()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        entry = tarfile.TarInfo("package/package.json")
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


class Registry(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers["Authorization"]))
        self.server.open.wait()
        name, _, file = self.path[1:].partition("/")
        if name not in PACKAGES:
            return self.send_error(404)
        folder = f"http://{self.headers['Host']}/{name}"
        versions = {
            version: manifest(name, version) | {"dist": {"tarball": f"{folder}/{version}.tgz"}}
            for version in VERSIONS
        }
        index = json.dumps({"name": name, "versions": versions}).encode()
        self.send_response(200)
        self.end_headers()
        self.wfile.write(tarball(name, file.removesuffix(".tgz")) if file else index)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def registry(tmp_path, settings, monkeypatch):
    settings.FOUNDRY_TOOLS = tmp_path / "tools"
    for name in filter(tools.NPM_VARIABLES.fullmatch, list(os.environ)):
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("REGISTRY_LOGIN", "open-sesame")
    monkeypatch.setattr(tools, "LOCKS", tmp_path)
    for name in list(tools.TOOLS):
        monkeypatch.setitem(tools.TOOLS, name, Tool("demo", "1.0.0"))
    with ThreadingHTTPServer(("127.0.0.1", 0), Registry) as server:
        server.requests, server.open = [], threading.Event()
        server.open.set()
        address = f"//127.0.0.1:{server.server_port}/"
        npmrc = f"registry=http:{address}\n{address}:_authToken=${{REGISTRY_LOGIN}}\n"
        (tmp_path / ".npmrc").write_text(npmrc)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.open.set()
        server.shutdown()


def installed(name, path):
    return json.loads((tools.folder(name) / "node_modules" / path).read_text())


def test_racing_installs_download_once_and_both_show_progress(registry):
    registry.open.clear()
    lines = [[], []]
    with ThreadPoolExecutor() as pool:
        installs = [pool.submit(tools.install, "claude", own.append) for own in lines]
        try:
            until(lambda: all(lines), "progress")
            assert not tools.is_installed("claude")
        finally:
            registry.open.set()
    assert [install.result() for install in installs] == [None, None]
    assert [own[0] for own in lines] == ["0 MB so far"] * 2
    assert installed("claude", "demo/package.json")["version"] == "1.0.0"
    assert registry.requests.count(("/demo/1.0.0.tgz", "Bearer open-sesame")) == 1
    assert not (tools.folder("claude") / "node_modules/demo/installed-with.json").exists()


def test_install_script_runs_where_needed_without_the_servers_secrets(monkeypatch):
    monkeypatch.setenv("SERVER_SECRET", "hunter2")
    tools.TOOLS["opencode"] = Tool("demo", "1.0.0", needs_scripts=True)
    tools.install("opencode")
    assert "SERVER_SECRET" not in installed("opencode", "demo/installed-with.json")


def test_lock_file_pins_dependencies(tmp_path):
    packages = {
        "": {"dependencies": {"demo": "1.0.0"}},
        "node_modules/demo": {"version": "1.0.0", "dependencies": {"part": "*"}},
        "node_modules/part": {"version": "1.0.0"},
    }
    (tmp_path / "codex.json").write_text(json.dumps({"lockfileVersion": 3, "packages": packages}))
    for name, version in [("codex", "1.0.0"), ("claude", "2.0.0")]:
        tools.install(name)
        assert installed(name, "part/package.json")["version"] == version


@pytest.mark.parametrize(
    ("tool", "cause"),
    [
        (Tool("absent", "1.0.0"), "does not have the pinned version"),
        (Tool("demo", "1.0.0", proof="demo-{platform}"), "did not arrive"),
    ],
)
def test_failed_install_names_the_cause_and_leaves_nothing(tool, cause, settings):
    tools.TOOLS["claude"] = tool
    with pytest.raises(ToolError, match=cause):
        tools.install("claude")
    assert not any(path.is_dir() for path in settings.FOUNDRY_TOOLS.iterdir())


def test_being_offline_is_explained(monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("npm_config_registry", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(CommandError, match="cannot be reached"):
            call_command("install_agents")


def test_unusable_folder_is_explained(settings):
    settings.FOUNDRY_TOOLS.touch()
    with pytest.raises(ToolError, match="FOUNDRY_TOOLS"):
        tools.install("claude")


def test_unsupported_platform_is_explained(monkeypatch):
    monkeypatch.setattr("platform.machine", lambda: "riscv64")
    with pytest.raises(ToolError, match="riscv64"):
        tools.install("claude")


def test_command_installs_the_named_agents_and_what_they_need(capsys):
    with pytest.raises(CommandError, match="Choose from claude, codex, opencode"):
        call_command("install_agents", "codex", "clippy")
    call_command("install_agents", "Codex,")
    assert set(filter(tools.is_installed, tools.TOOLS)) == {"sandbox-agent", "xterm", "codex"}
    assert "codex is ready" in capsys.readouterr().out
