"""The switcher and the shortcuts."""

import re
from uuid import uuid4

from playwright.sync_api import expect


def test_the_switcher_reaches_a_teammates_task_a_recent_one_and_a_page(site, visit, violations):
    word = uuid4().hex[:8]
    site.task(f"Theirs {word}", by=site.teammate)
    page = visit(site.owner, site.task("Where I was").url)
    title = page.get_by_role("heading", level=1)

    page.get_by_label("Message", exact=True).press("Control+k")
    # Enter comes before the answer does.
    page.keyboard.type(f"{word} theirs\n")
    expect(title).to_have_text(f"Theirs {word}")

    page.keyboard.press("Control+k")
    expect(page.locator("#switcher [aria-selected=true]")).to_contain_text("Where I was")
    assert violations(page) == []
    page.keyboard.press("Enter")
    expect(title).to_have_text("Where I was")

    page.get_by_role("button", name="Search").click()
    page.keyboard.type("settings mem")
    page.keyboard.press("ArrowUp")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile("/settings/members/$"))
    expect(page.locator("#switcher")).to_be_hidden()


def test_every_listed_shortcut_works_but_not_while_typing(site, visit, violations):
    repository = site.repository()
    for name in ("Third", "Second"):
        site.task(name, repository=repository).do("archive", discard=True)
    (task := site.task("First", repository=repository)).turn()
    other = site.owner.post(f"/tasks/{task.id}/sessions", agent="codex")["id"]
    page = visit(site.owner, f"/tasks/{task.id}/sessions/{task.session}/")
    title, pressed = page.get_by_role("heading", level=1), set()

    def press(keys):
        pressed.add(keys)
        page.keyboard.type(keys.replace(" ", ""))

    # Each task that is opened moves to the top of the sidebar, yet the walk goes on downwards.
    for key, name in [("j", "Second"), ("j", "Third"), ("k", "Second"), ("k", "First")]:
        press(key)
        expect(title).to_have_text(name)
        expect(page.locator(".feed-title").first).to_have_text(name)
    for key, session in [("]", other), ("[", task.session)]:
        press(key)
        expect(page.locator("#transcript")).to_have_attribute("data-session", session)

    press("t")
    expect(page.get_by_label("Terminal input")).to_be_focused()
    page.keyboard.type("cj/?gnt")
    expect(page.locator(".xterm-rows")).to_contain_text("cj/?gnt")
    page.keyboard.press("Control+k")
    page.keyboard.press("Control+`")
    press("t")
    expect(page.locator(".xterm")).to_be_hidden()

    press("m")
    page.keyboard.type("cj/?gnt")
    expect(page.get_by_label("Message", exact=True)).to_have_value("cj/?gnt")
    page.keyboard.press("Escape")

    press("g n")
    expect(title).to_have_text("Notifications")
    press("/")
    expect(page.get_by_role("combobox", name="Search tasks and pages")).to_be_focused()
    page.keyboard.press("Escape")
    press("g a")
    expect(title).to_have_text("All Repositories")
    press("/")
    expect(page.get_by_label("Search tasks", exact=True)).to_be_focused()
    page.keyboard.press("Escape")
    press("c")
    expect(page.get_by_label("Describe the task")).to_be_focused()
    page.keyboard.press("Escape")

    press("?")
    expect(page.get_by_role("dialog", name="Keyboard shortcuts")).to_be_visible()
    assert violations(page) == []
    listed = page.locator("[data-keys]").evaluate_all("rows => rows.map(row => row.dataset.keys)")
    assert pressed == set(listed)
