"""The administrator's authority, mirror and mount, from a server's environment to an agent."""

import pytest

from sandboxes.isolation import network_isolation
from tests.live.steering import disk_of
from tests.support.registries import registry
from tests.support.site import Site

pytestmark = pytest.mark.skipif(not network_isolation().isolated, reason=network_isolation().reason)


def test_they_reach_setup_and_the_agent_under_listed(tmp_path, model):
    (program := tmp_path / "tools/bin/mounted").parent.mkdir(parents=True)
    program.write_text("#!/bin/sh\necho hello from the host\n")
    program.chmod(0o755)
    with registry(tls_folder=tmp_path) as mirror:
        (authority := tmp_path / "authority.pem").write_text(mirror.authority)
        settings = {
            "FOUNDRY_SANDBOX_CERTIFICATES": authority,
            "FOUNDRY_SANDBOX_MIRRORS": f"npm={mirror.url}",
            "FOUNDRY_SANDBOX_MOUNTS": tmp_path / "tools",
        }
        with Site(tmp_path / "site", model, **settings) as site:
            _, repo = repository = site.repository()
            environment = {"network": "listed", "setup_script": "npm install -g greeting"}
            site.api("PATCH", f"/repos/{repo}/environment", environment, site.owner.token)
            script = f"(greeting; mounted; curl -sS {mirror.url}/hello) >~/output 2>&1"
            (task := site.task(f"[[run {script}]]", repository=repository)).turn()
            output = (disk_of(task) / "home/output").read_text()
    assert output.splitlines() == [
        f"hello from {each}" for each in ("Node", "the host", "the server")
    ]
