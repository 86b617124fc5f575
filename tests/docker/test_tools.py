"""The administrator's authority and mirror, and global installs, in containers."""

import pytest

from foundry.doctor import installs
from sandboxes.actions import save_template, start_sandbox, stop_sandbox
from sandboxes.courier import courier
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tests.docker.test_provider import sh, started
from tests.support.docker_site import HOST_GATEWAY
from tests.support.registries import registry

pytestmark = pytest.mark.usefixtures("on_docker")


@pytest.fixture
def mirror(settings, tmp_path):
    """It listens on the engine's bridge, in the network namespace of these tests."""
    with registry(tls_folder=tmp_path, host=HOST_GATEWAY) as server:
        settings.FOUNDRY_SANDBOX_MIRRORS = {"npm": server.url, "pypi": f"{server.url}/simple"}
        (authority := tmp_path / "authority.pem").write_text(server.authority)
        settings.FOUNDRY_SANDBOX_CERTIFICATES = authority
        yield server


def test_global_installs_from_a_mirror_are_cached_and_the_authority_can_be_withdrawn(
    mirror, settings
):
    first = started()
    assert sh(first, "npm install -g --silent --no-audit greeting && corepack enable") == ""
    assert sh(first, f"sudo curl -sS {mirror.url}/hello") == "hello from the server"
    roots = 'grep -c BEGIN "$SSL_CERT_FILE" /etc/ssl/certs/ca-certificates.crt | cut -d: -f2'
    trusted, system = map(int, sh(first, roots).split())
    assert trusted == system + 1
    assert "npm" not in sh(first, "cat /proc/1/cmdline")
    with courier(None) as carrier:
        assert "not found" in carrier.run(["git", "ls-remote", f"{mirror.url}/none"]).stderr
    save_template(first, "tools")

    second = started(template="tools")
    look = "greeting; command -v pnpm corepack"
    assert shell_of(second).run(["bash", "-lc", look]).stdout.decode().splitlines() == [
        "hello from Node",
        "/sandbox/home/.local/bin/pnpm",
        "/sandbox/bin/corepack",
    ]
    settings.FOUNDRY_SANDBOX_CERTIFICATES = None
    stop_sandbox(second)
    start_sandbox(second)
    assert sh(second, f"curl -s {mirror.url}/hello; echo $?") == "60"


def test_the_doctor_installs_in_a_hardened_container_and_removes_it(
    mirror, on_docker, settings, monkeypatch
):
    settings.FOUNDRY_SANDBOX_HARDENED = "on"
    settings.FOUNDRY_SANDBOX_HOSTS = [HOST_GATEWAY]
    monkeypatch.setattr(installs, "PACKAGES", {"npm": "greeting", "pypi": "greeting"})
    findings = list(installs.installs())
    assert [each.level for each in findings] == ["ok", "ok"], findings
    assert not on_docker.inventory()
    assert not Sandbox.objects.exists()
