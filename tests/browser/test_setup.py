from playwright.sync_api import expect

from tests.browser.steps import turns_ended

# The scripted model finds this in the log that it is handed.
ANSWER = r"[[escaped ```bash setup-script\nexport MENDED=yes\n```]]"
FILES = {
    ".devcontainer.json": '{"postCreateCommand": "cat answer; absent-tool"}',
    "answer": f"{ANSWER}\n",
}


def test_from_a_suggestion_through_its_failure_to_a_mended_script(site, visit, violations):
    repository = site.repository(FILES)
    task = site.task("[[say Hello.]]", repository=repository)
    task.turn()

    page = visit(site.owner, f"/o/{site.slug}/")
    page.locator("[name=repository]").select_option(repository[1])
    expect(page.locator("#suggested-setup")).to_contain_text("cat answer; absent-tool")

    page.goto(task.url)
    expect(page.locator("#footing")).to_contain_text("cat answer; absent-tool")
    assert not violations(page)
    page.get_by_role("button", name="Accept and run").click()
    expect(page.locator("#operations")).to_contain_text("absent-tool: command not found")
    expect(page.locator("#footing .offer")).to_have_count(0)

    task.send("[[run echo Mended: $MENDED]]")
    turns_ended(page, 2)
    page.get_by_role("button", name="Ask the agent to mend it").click()
    expect(page.locator("#proposal .added")).to_have_text("+export MENDED=yes")
    assert not violations(page)
    page.get_by_role("button", name="Accept and run").click()
    assert "Mended: yes" in str(task.turn(4))
    expect(page.locator("#proposal")).to_have_count(0)
