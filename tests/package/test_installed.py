"""Foundry as people install it, run outside the checkout."""

import re

from tests.support.main_job import run_main_job
from tests.support.server import Server
from tests.support.site import Site
from tests.support.visitor import Visitor


def test_it_serves_the_sign_in_page_and_its_static_files(installed, tmp_path):
    with Server(tmp_path, program=installed) as server:
        page = server.request("GET", "/sign-in/")
        assert page.status_code == 200
        paths = re.findall(r'"(/static/[^"]+)"', page.text)
        assert paths
        for path in [*paths, "/static/js/main.js"]:
            assert server.request("GET", path, allow_redirects=False).status_code == 200, path

        token = server.command("token", "owner@example.com")
        assert server.api("GET", "/me", token=token)["email"] == "owner@example.com"
        assert server.stop() == 0
        assert "Traceback" not in server.log()


def test_it_runs_the_main_job_and_the_demo(installed, tmp_path, model):
    with Site(tmp_path, model, program=installed) as site:
        run_main_job(site, "codex")
        demo = Visitor(site.owner).start_demo()
        assert "# pass 2" in str(demo.turn()).replace("ℹ", "#")
        assert list(demo.changes()) == ["basket.mjs"]
        assert "Traceback" not in site.log()
