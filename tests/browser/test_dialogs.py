"""Every dialog opens fresh."""

from playwright.sync_api import expect

from tests.browser.steps import choose, confirm


def test_a_dialog_forgets_what_was_cancelled_and_shows_what_was_saved(site, visit):
    task = site.task("Say hello")
    task.turn()
    page = visit(site.owner, task.url)

    def open_rebuild():
        choose(page, "task-menu", "Sandbox…")
        page.get_by_role("button", name="Rebuild…").click()
        return page.get_by_label("give up the rest")

    open_rebuild().check()
    page.locator("#rebuild").get_by_role("button", name="Cancel").click()
    page.keyboard.press("Escape")
    expect(open_rebuild()).not_to_be_checked(timeout=2_000)
    page.reload()

    title = page.locator("#rename-task").get_by_label("Title")
    for typed, verb in [("Saved", "Rename"), ("Cancelled", "Cancel")]:
        choose(page, "task-menu", "Rename task…")
        title.fill(typed)
        confirm(page, verb)
        expect(title).to_be_hidden()
    choose(page, "task-menu", "Rename task…")
    expect(title).to_have_value("Saved")
