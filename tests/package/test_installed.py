"""Foundry as people install it, run outside the checkout."""

import re

import pytest

from tests.support.main_job import run_main_job
from tests.support.site import Site
from tests.support.visitor import Visitor


@pytest.fixture(scope="module")
def site(installed, tmp_path_factory, model):
    """It starts on an empty home, and must stop cleanly."""
    with Site(tmp_path_factory.mktemp("installed"), model, program=installed) as site:
        yield site
        assert site.stop() == 0
        assert "Traceback" not in site.log()


def test_it_serves_the_sign_in_page_and_its_static_files(site):
    page = site.request("GET", "/sign-in/")
    assert page.status_code == 200
    paths = re.findall(r'"(/static/[^"]+)"', page.text)
    assert paths
    for path in [*paths, "/static/js/main.js"]:
        assert site.request("GET", path, allow_redirects=False).status_code == 200, path
    assert site.owner.get("/me")["email"] == "owner@example.com"


def test_it_runs_the_main_job_and_the_demo(site):
    run_main_job(site, "codex")
    demo = Visitor(site.owner).start_demo()
    assert "# pass 2" in str(demo.turn()).replace("ℹ", "#")
    assert list(demo.changes()) == ["basket.mjs"]
