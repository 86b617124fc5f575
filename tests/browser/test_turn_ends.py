from playwright.sync_api import expect

from tests.browser.steps import say, turns_ended
from tests.browser.test_transcript import MARKUP


def equals_a_reload(page):
    live = page.locator("#entries").evaluate(MARKUP)
    page.reload()
    return page.locator("#entries").evaluate(MARKUP) == live


def test_a_withdrawn_message_stays_below_the_turn_and_a_failed_one_can_be_retried(site, visit):
    task = site.task("[[write a.txt 1]] [[write b.txt 2]] [[fail 400]]", mode="ask")
    page = visit(site.owner, task.url)
    expect(page.get_by_text("Allow this?")).to_be_visible()
    say(page, "Never mind")
    page.locator("#waiting").get_by_role("button", name="Withdraw").click()
    withdrawn = page.locator("#entries").get_by_text("Never mind")
    expect(withdrawn).to_be_visible()
    say(page, "[[say Behind.]]")
    page.locator(".request .primary").click()
    second = page.locator(".request.open", has_text="b.txt")
    expect(second).to_be_visible()
    assert withdrawn.bounding_box()["y"] > second.bounding_box()["y"]
    second.locator(".primary").click()
    turns_ended(page, 2)
    assert withdrawn.bounding_box()["y"] > page.get_by_text("Failed after").bounding_box()["y"]
    assert equals_a_reload(page)

    page.get_by_role("button", name="Retry").click()
    expect(page.get_by_text("Allow this?")).to_be_visible()
    expect(page.get_by_role("button", name="Retry")).to_have_count(0)
    page.locator(".request .primary").click()
    second.locator(".primary").click()
    turns_ended(page, 3)
    expect(page.get_by_role("button", name="Retry")).to_have_count(1)
    assert equals_a_reload(page)
