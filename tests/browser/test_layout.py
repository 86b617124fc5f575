import pytest
from playwright.sync_api import expect

from tests.browser.steps import composer, confirm, say, turns_ended
from tests.support.repositories import git

OVERFLOWS = "document.documentElement.scrollWidth > innerWidth"
SETTINGS = ["", "repositories/", "model-keys/", "members/", "audit/"]


def test_on_a_phone_one_reads_answers_approves_and_merges(site, visit):
    task = site.task("[[say 1. Add the file]]", mode="plan")
    page = visit(site.owner, f"/o/{site.slug}/", phone=True)
    page.get_by_role("button", name="Show the sidebar").tap()
    page.locator(f"#feed-{task.id} a").tap()
    expect(page.locator("#sidebar")).to_be_hidden()

    page.get_by_role("button", name="Approve plan").tap()
    turns_ended(page, 2)
    page.locator("#mode-menu > summary").tap()
    page.locator("#mode-menu").get_by_role("button", name="Ask Asks").tap()
    expect(page.locator("#mode-menu > summary")).to_contain_text("Ask")
    say(page, "[[write phone.txt hello]]")
    page.locator(".request .primary").tap()
    turns_ended(page, 3)
    assert not page.evaluate(OVERFLOWS)

    page.locator("[data-shows-pane=review]").tap()
    expect(page.locator(".review").get_by_text("phone.txt").last).to_be_visible()
    expect(composer(page)).to_be_hidden()
    page.get_by_role("button", name="Merge", exact=True).tap()
    confirm(page, "Merge")
    expect(page.locator("#operations")).to_contain_text("Merged into main")
    assert git(task.remote, "show", "main:phone.txt") == "hello"


@pytest.mark.parametrize(("scheme", "phone"), [("light", False), ("dark", False), ("dark", True)])
def test_axe_finds_nothing_serious(site, visit, new_page, violations, scheme, phone):
    answer = r"See [this](https://example.com):\n\n```python\nprint(len('x'), 1)  # why\n```"
    task = site.task(f"[[think Hmm]] [[escaped {answer}]] [[run ls]]", agent="claude", mode="ask")
    task.send("[[fail 400]]")
    task.send("[[write a.txt 1]]")
    task.send("One that waits")
    page = visit(site.owner, task.url, color_scheme=scheme, phone=phone)
    expect(page.get_by_text("Allow this?")).to_be_visible()
    page.evaluate("document.querySelectorAll('.fold').forEach((fold) => (fold.open = true))")
    found = violations(page)
    for dialog in page.locator("#view dialog").all():
        dialog.evaluate("dialog => dialog.showModal()")
        found += violations(page, within=dialog.element_handle())
        dialog.evaluate("dialog => dialog.close()")

    organization = f"/o/{site.slug}/"
    for path in [organization, "/account/", *(f"{organization}settings/{s}" for s in SETTINGS)]:
        page.goto(path)
        found += violations(page)
    (stranger := new_page(color_scheme=scheme, phone=phone)).goto(site.url)
    assert found + violations(stranger) == []
