"""Notifications, All Repositories and the account's preferences, as two people use them."""

import re
from uuid import uuid4

import pytest
from playwright.sync_api import expect

from tests.browser.conftest import CHROMIUM
from tests.support.waiting import until

# The browser's own notifications, with a note of each one that is shown.
NOTE_NOTIFICATIONS = """
window.shown = [];
window.heard = 0;
document.addEventListener("foundry:notified", () => heard++);
window.Notification = class extends Notification {
  constructor(...args) { super(...args); shown.push(this); }
};
"""


@pytest.fixture(scope="module")
def browser(launch):
    """The headless shell denies every page its desktop notifications."""
    with launch(*CHROMIUM) as browser:
        yield browser


def test_notifications_arrive_live_for_the_owner_and_lead_to_their_session(site, visit, violations):
    mine, theirs = (visit(person, "/notifications/") for person in (site.owner, site.teammate))
    count = mine.locator("#notifications-link .badge")
    if count.count():
        mine.get_by_role("button", name="Mark all as read").click()
    expect(count).to_have_count(0)

    task = site.task("Tidy the changelog\n[[say All tidy.]]")
    row = mine.locator(".notification.unread")
    expect(row).to_contain_text("The agent finished: All tidy.")
    expect(count).to_have_text("1 unread")
    expect(mine).to_have_title("(1) Notifications · Foundry")
    expect(mine.locator("#notifications-link")).to_have_attribute("aria-current", "page")
    expect(theirs.get_by_text("All tidy.")).to_have_count(0)
    assert violations(mine) == []

    row.click()
    expect(mine).to_have_url(re.compile(task.session))
    expect(count).to_have_count(0)

    mine.locator("#notifications-link").click()
    expect(mine.get_by_role("button", name="Mark all as read")).to_be_disabled()
    task.send("[[say Mine now.]]", by=site.teammate)
    expect(theirs.locator(".notification.unread", has_text="Mine now.")).to_be_visible()
    theirs.get_by_role("button", name="Mark all as read").click()
    expect(theirs.locator(".notification.unread, #notifications-link .badge")).to_have_count(0)
    expect(mine.get_by_text("Mine now.")).to_have_count(0)


def test_all_repositories_is_searched_as_one_types_and_stays_live(site, visit, violations):
    word = uuid4().hex[:8]
    page = visit(site.owner, f"/o/{site.slug}/")
    page.get_by_role("link", name="All Repositories").click()
    search, rows = page.get_by_label("Search tasks", exact=True), page.locator(".task-row")
    search.press_sequentially(word.upper())
    expect(page.get_by_role("heading", name="No task matches")).to_be_visible()
    expect(page).to_have_url(re.compile(rf"\?q={word.upper()}$"))

    site.task(f"Mine {word}")
    theirs = site.task(f"Theirs {word}", by=site.teammate)
    expect(rows).to_have_count(2)
    expect(search).to_be_focused()
    assert violations(page) == []

    page.get_by_label("Status").select_option("Archived")
    expect(rows).to_have_count(0)
    theirs.do("archive", discard=True)
    expect(rows).to_contain_text(["Theirs"])

    rows.click()
    expect(page.get_by_role("heading", name=f"Theirs {word}")).to_be_visible()
    page.go_back()
    expect(search).to_have_value(word.upper())
    expect(page.get_by_label("Status")).to_have_value("archived")
    expect(rows).to_contain_text(["Theirs"])

    phone = visit(site.teammate, page.url, phone=True, color_scheme="dark")
    phone.get_by_label("Status").select_option("Any status")
    phone.get_by_label("Owner").select_option("owner")
    expect(phone.locator(".task-row")).to_contain_text(["Mine"])
    assert violations(phone) == []


def test_a_desktop_notification_is_opt_in_shown_once_and_not_while_looking(site, visit):
    task = site.task("Rename the module")
    task.turn()
    first = visit(site.owner, "/account/", permissions=["notifications"])
    first.context.add_init_script(NOTE_NOTIFICATIONS)
    first.reload()
    tabs = [first, first.context.new_page()]
    tabs[1].goto("/notifications/")

    def locks(kind):
        return first.evaluate(f"navigator.locks.query().then((locks) => locks.{kind}.length)")

    def shown_after(text):
        """What all tabs have shown, once each has heard that the agent said `text`."""
        heard = [tab.evaluate("heard") for tab in tabs]
        task.send(f"[[say {text}]]")
        for tab, before in zip(tabs, heard, strict=True):
            until(lambda tab=tab, before=before: tab.evaluate("heard") > before, "the event")
        bodies = "navigator.locks.query().then(() => shown.map((each) => each.body))"
        return [body for tab in tabs for body in tab.evaluate(bodies)]

    until(lambda: locks("pending") == 1, "both tabs to connect")
    assert shown_after("One.") == []
    tabs[1].get_by_role("button", name="Turn on").click()
    expect(first.get_by_role("button", name="Turn off")).to_be_visible()
    assert shown_after("Two.") == ["Two."]

    tabs[1].locator(".notification").first.click()
    until(lambda: locks("held") == 2, "the session to be in view")
    assert shown_after("Three.") == ["Two."]

    speaker = next(tab for tab in tabs if tab.evaluate("shown.length"))
    speaker.locator("#all-tasks-link").click()
    expect(speaker.locator("#task-list")).to_be_visible()
    speaker.evaluate("shown[0].onclick()")
    expect(speaker).to_have_url(re.compile(task.session))


def test_defaults_chosen_on_the_account_page_start_my_new_tasks(site, visit, violations):
    page = visit(site.member(f"{uuid4().hex[:8]}@example.com"), "/account/")
    page.get_by_label("Default agent").select_option("Codex")
    page.get_by_label("Model for Codex").fill(" small ")
    page.get_by_role("button", name="Save defaults").click()
    expect(page.get_by_text("Defaults saved")).to_be_visible()
    assert violations(page) == []

    site.repository()
    page.goto(f"/o/{site.slug}/")
    expect(page.locator("[name=agent]")).to_have_value("codex")
    expect(page.locator("[name=model]")).to_have_value("small")
