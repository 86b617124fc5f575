"""A real Chromium, with one browser context for each person."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from django.conf import settings
from playwright.sync_api import expect, sync_playwright

DESKTOP = {"width": 1440, "height": 900}
PHONE = {"width": 390, "height": 844}
AXE = "axe-core@4.11.0"
CHROMIUM = ("chromium", "chromium-browser")
# Chromium would otherwise call its maker's servers.
QUIET = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
# Each rule has one impact, so a rule that is left out could have found nothing serious.
RUN_AXE = """async (within) => {
    const mild = axe._audit.rules.filter((rule) => ["minor", "moderate"].includes(rule.impact));
    const rules = Object.fromEntries(mild.map((rule) => [rule.id, {enabled: false}]));
    return (await axe.run(within ?? document, {rules, resultTypes: ["violations"]})).violations;
}"""

expect.set_options(timeout=30_000)


@pytest.fixture(scope="session")
def launch():
    """`launch(*names)` starts the first of these programs that is installed."""

    def start(*names, flags=()):
        program = next(filter(None, map(shutil.which, names)), None)
        if program is None:
            pytest.skip("Chromium is not installed.")
        return playwright.chromium.launch(executable_path=program, args=[*QUIET, *flags])

    with sync_playwright() as playwright:
        yield start


@pytest.fixture(scope="session")
def browser(launch):
    # The headless shell is the same engine without a window around it, and needs less CPU time.
    return launch("chromium-headless-shell", *CHROMIUM)


@pytest.fixture
def new_page(browser):
    """Opens a page in a browser of its own. A script error or a policy violation fails the test."""
    contexts, faults = [], []

    def note_violation(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    def open_page(*, phone=False, **options):
        size = {"viewport": PHONE, "has_touch": True} if phone else {"viewport": DESKTOP}
        # Without a graphics card, a spinner takes much of a core.
        contexts.append(context := browser.new_context(reduced_motion="reduce", **size | options))
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack or error.message))
        page.on("console", note_violation)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


@pytest.fixture(scope="session")
def cookies():
    return {}


@pytest.fixture
def visit(site, new_page, cookies):
    """`visit(site.teammate, task.url, phone=True)` gives a page where that person is signed in."""

    def signed_in(person, url, **options):
        page = new_page(base_url=site.url, storage_state=cookies.get(person.email), **options)
        if person.email not in cookies:
            page.goto(site.command("login_link", person.email))
            cookies[person.email] = {"cookies": page.context.cookies()}
        page.goto(url)
        return page

    return signed_in


@pytest.fixture(scope="session")
def violations():
    """`violations(page)` lists what axe finds serious or critical there, or `within` an element."""
    folder = Path(settings.FOUNDRY_TOOLS, AXE.replace("@", "-"))
    script = folder / "node_modules/axe-core/axe.min.js"
    if not script.exists():
        npm = Path(sys.executable).with_name("npm")
        subprocess.run([npm, "install", "--silent", "--prefix", folder, AXE], check=True)

    def find(page, within=None):
        page.wait_for_load_state()
        if not page.evaluate("'axe' in window"):
            page.evaluate(script.read_text() + "; null")
        return [
            f"{violation['id']}: {node['html'][:200]} {node['failureSummary']}"
            for violation in page.evaluate(RUN_AXE, within)
            if violation["impact"] in ("serious", "critical")
            for node in violation["nodes"]
        ]

    return find
