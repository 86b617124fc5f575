from playwright.sync_api import expect


def test_an_administrator_watches_a_tasks_queue_and_calls_an_action(site, visit, violations):
    task = site.task("Fix the login redirect")
    task.turn()
    page = visit(site.owner, "/")
    page.get_by_label("Account").click()
    page.get_by_role("link", name="Inspector").click()
    expect(page.locator(".inspector[data-live]")).to_be_visible()
    assert violations(page) == []

    page.get_by_label("Search all actors").fill(task.url)
    page.keyboard.press("Enter")
    page.locator(f"main a[href$='/task/{task.id}/']").click()
    expect(page.locator(".inspector[data-live]")).to_be_visible()
    site.owner.post(f"/tasks/{task.id}/sync")
    synced = page.locator("#history li", has_text="tasks.operate")
    synced.locator("summary").click()
    expect(synced.locator(".steps")).to_contain_text('"commits": 0')
    assert violations(page) == []

    page.get_by_text("Call an action").click()
    page.get_by_role("link", name="Rename…").click()
    page.get_by_label("Title").fill("Inspected")
    page.get_by_role("button", name="Rename").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Inspected")
