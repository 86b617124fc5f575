from playwright.sync_api import expect

from tests.browser.steps import choose, confirm, say, turns_ended
from tests.browser.test_terminal import open_terminal, run, screen
from tests.support.waiting import until


def test_a_sandbox_is_stopped_woken_rebuilt_archived_and_brought_back(site, visit, violations):
    task = site.task("[[write notes.txt remembered]]")
    task.turn()
    page = open_terminal(visit(site.owner, task.url))

    def states():
        return [each["status"] for each in site.owner.get(f"/tasks/{task.id}/sandboxes")["items"]]

    choose(page, "task-menu", "Sandbox…")
    expect(page.locator("#sandbox-history")).to_contain_text("last saved")
    assert violations(page) == []
    confirm(page, "Sleep")
    expect(page.locator("#sandbox-badge")).to_have_text("Asleep")
    expect(page.locator(".terminal-status")).to_contain_text("The sandbox is asleep.")
    reader = visit(site.teammate, task.url)
    expect(reader.locator(".file-content")).to_contain_text("remembered")
    assert states() == ["asleep"]

    page.locator(".terminal-status").get_by_role("button", name="Wake it").click()
    expect(page.locator(".terminal-pane")).to_have_attribute("data-state", "ready")
    expect(screen(page)).to_contain_text("workspace")
    run(page, "echo typed >typed.txt; echo ok$((1+1))", "ok2")
    choose(page, "task-menu", "Sandbox…")
    confirm(page, "Rebuild…")
    page.locator("#rebuild").get_by_role("button", name="Rebuild").click()
    expect(page.locator("#operations")).to_contain_text("Built a new sandbox, with the saved work.")
    expect(page.locator("#sandbox-history li")).to_contain_text(["Restored from", "Replaced"])

    task.do("archive")
    reader.get_by_role("button", name="Unarchive").click()
    until(lambda: states()[0] == "running", "a new sandbox")
    expect(reader.locator("#operations")).to_contain_text("Built a new sandbox")
    reader.reload()
    say(reader, "[[run cat typed.txt notes.txt]]")
    turns_ended(reader, 2)
    assert set(task.changes()) == {"notes.txt", "typed.txt"}
