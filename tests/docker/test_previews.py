"""A real Vite and a real Django dev server in a container, seen in Chromium."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.browser.conftest import CHROMIUM, DESKTOP, QUIET
from tests.browser.test_previews import configured, use_both_dev_servers
from tests.support import dev_servers
from tests.support.docker_site import docker_site
from tests.support.waiting import until


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory, engine, sandbox_image, docker_settings):
    with docker_site(tmp_path_factory.mktemp("site"), [engine], **docker_settings) as site:
        yield site


@pytest.fixture
def page():
    """Not the browser tests' own, whose event loop would stay for the tests that follow."""
    program = next(filter(None, map(shutil.which, ("chromium-headless-shell", *CHROMIUM))), None)
    if program is None:
        pytest.skip("Chromium is not installed.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser.new_page(viewport=DESKTOP, reduced_motion="reduce")


@pytest.mark.parametrize("network", ["open", "listed"])
def test_vite_and_django_show_the_agent_s_edits(site, page, network):
    files, environment = dev_servers.project_files(), dev_servers.ENVIRONMENT
    task = site.task("Hello", repository=configured(site, files, network=network, **environment))
    # Chromium drops its requests when Docker adds a network interface, so all containers are first.
    task.turn()
    until(lambda: len(site.owner.get(f"/tasks/{task.id}/ports")["items"]) == 2, "both servers")
    is_cut_off = site.container_of(task).attrs["HostConfig"]["NetworkMode"] == "none"
    assert is_cut_off == (network != "open")

    page.goto(site.command("login_link", site.owner.email))
    page.goto(f"{task.url}?tab=preview")
    use_both_dev_servers(page, task)
