from playwright.sync_api import expect

from tests.browser.steps import confirm, say, turns_ended
from tests.support.repositories import git

COMMAND = """printf '\\033[1mLooking\\033[0m\\n'
until [ ! -e ~/hold ]; do sleep 0.05; done
grep -q mended app.txt || { echo 'FAILED: app.txt is broken'; exit 3; }"""


def test_a_failure_is_seen_sent_and_mended_before_the_merge(site, visit, violations):
    path, repo = site.repository()
    settings = visit(site.owner, f"/repositories/{repo}/environment/")
    settings.get_by_label("Check command").fill(COMMAND)
    settings.get_by_label("Run it after each turn").check()
    settings.get_by_label("Require it for Merge").check()
    settings.get_by_role("button", name="Save check").click()
    expect(settings.locator("#toasts")).to_contain_text("Check saved")

    task = site.task("[[run echo broken >app.txt; touch ~/hold]]", repository=(path, repo))
    page = visit(site.owner, task.url)
    line = page.locator("#check-run")
    expect(line).to_contain_text("Check running")
    line.get_by_role("button", name="Log").click()
    expect(line.locator("pre")).to_have_text("Looking")
    line.get_by_role("button", name="Stop").click()
    expect(line).to_contain_text("Check stopped")

    line.get_by_role("button", name="Run").click()
    expect(line).to_contain_text("Check running")
    say(page, "[[run rm ~/hold]]")
    expect(line).to_contain_text("exit code 3")
    expect(line.locator("pre")).to_contain_text("FAILED: app.txt is broken")
    assert not violations(page)
    line.get_by_role("button", name="Send to agent").click()
    turns_ended(page, 3)
    assert "> FAILED: app.txt is broken" in task.events("user_message")[-1]["text"]

    say(page, "[[run echo mended >app.txt]]")
    expect(line).to_contain_text("Check passed")
    site.api("PATCH", f"/repos/{repo}/environment", {"check_command": "true"}, site.owner.token)
    expect(line).to_contain_text("The command has changed")

    page.get_by_role("button", name="Merge", exact=True).click()
    in_dialog = page.locator("#merge-check")
    expect(in_dialog).to_contain_text("Merge needs it to pass")
    in_dialog.get_by_role("button", name="Run").click()
    expect(in_dialog).to_have_attribute("data-state", "passed")
    confirm(page, "Merge")
    expect(page.locator("#review-merged")).to_be_visible()
    assert git(path, "show", "main:app.txt") == "mended"
