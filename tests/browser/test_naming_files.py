"""Wherever a file is named: in an answer, in a request, and after an @."""

import base64

import pytest
from playwright.sync_api import expect

from tests.browser.steps import composer
from tests.support.waiting import until

GIF = base64.b64decode("R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7")
LINES = "".join(f"line {number}\n" for number in range(1, 2_500))
FOLDER = "services/billing/src/main/java/com/example/invoices/rendering/templates"


def test_an_answer_leads_to_its_files_and_shows_its_images(site, visit, violations):
    answer = "See [the cause](src/app.txt:2300-2301) and https://example.com/a. ![Shot](shot.png)"
    task = site.task(f"[[say {answer} ]]", files={"src/app.txt": LINES, "shot.png": GIF})
    task.turn()
    task.do("sleep")
    page = visit(site.owner, task.url, phone=True)
    expect(page.locator("[data-unshown*='Shot:'][data-unshown*=asleep]")).to_be_visible()
    composer(page).fill("@app")
    expect(page.get_by_role("option", name="@src/app.txt")).to_be_visible()
    expect(page.get_by_role("img", name="Shot")).to_have_js_property("naturalWidth", 1)
    composer(page).press("Tab")
    expect(composer(page)).to_have_value("@src/app.txt ")

    expect(page.locator(".prose a[href='https://example.com/a']")).to_be_visible()
    assert violations(page) == []
    page.get_by_role("link", name="the cause", exact=True).click()
    expect(page.locator(".line.cited")).to_have_text(["line 2300", "line 2301"])
    expect(page.locator(".line.cited").first).to_be_in_viewport()


def test_new_task_says_why_it_suggests_no_files(site, visit, violations):
    site.repository()
    page = visit(site.owner, f"/o/{site.slug}/")
    box = page.get_by_role("textbox", name="Describe the task")
    box.fill("Mend @src")
    expect(page.get_by_role("option", name="Files are suggested once")).to_be_in_viewport(ratio=1)
    assert violations(page) == []
    box.press("Tab")
    expect(box).to_have_value("Mend @src")
    box.fill("")


@pytest.mark.parametrize("agent", ["claude", "codex", "opencode"])
def test_a_request_shows_the_whole_path_on_a_phone(site, visit, agent):
    task = site.task(f"[[write {FOLDER}/Totals.java hello]]", agent=agent, mode="ask")
    until(lambda: task.events("permission"), "the request")
    page = visit(site.owner, task.url, phone=True)
    request = page.locator(".request")
    for is_open in (True, False):
        expect(request.locator(".request-title")).to_contain_text("Totals.java")
        path = request.get_by_text(f"{FOLDER}/Totals.java")
        assert path.evaluate("element => element.scrollWidth <= element.clientWidth")
        if is_open:
            request.locator("button.primary").click()
            expect(request.locator(".answer")).to_be_visible()
