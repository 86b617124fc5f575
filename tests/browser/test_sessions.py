from playwright.sync_api import expect

from tests.browser.steps import choose, composer, confirm, push, say, tool, turns_ended


def test_sessions_are_tabs_that_share_the_work_tree(site, visit):
    task = site.task("[[write notes.txt shared]]")
    task.turn()
    owner, teammate = visit(site.owner, task.url), visit(site.teammate, task.url)
    tabs = teammate.get_by_role("navigation", name="Sessions").get_by_role("link")

    choose(owner, "new-session-menu", "Claude Code")
    expect(owner.get_by_text("A fresh conversation with Claude Code")).to_be_visible()
    say(owner, "[[run cat notes.txt]]")
    expect(owner.locator(".entry-tool")).to_contain_text("shared")
    choose(owner, "session-menu", "Rename session")
    owner.get_by_role("dialog").get_by_label("Title").fill("Second opinion")
    confirm(owner, "Rename")
    expect(tabs).to_have_text(["Codex", "Second opinion"])

    # Each person's active tab is their own, and follows them to another browser.
    for person, title in ((site.owner, "Second opinion"), (site.teammate, "Codex")):
        expect(visit(person, task.url).locator("#session-tabs [aria-current]")).to_have_text(title)

    turns_ended(owner, 1)
    choose(owner, "session-menu", "Close session")
    expect(tabs).to_have_text(["Codex"])
    expect(owner.locator("#session-tabs [aria-current]")).to_have_text("Codex")
    owner.go_back()
    expect(owner.get_by_text("This session is closed.")).to_be_visible()
    expect(composer(owner)).to_be_hidden()


def test_a_model_that_the_agent_offers_can_be_used_and_made_the_default(site, visit, model):
    task = site.task("Hello", agent="claude")
    task.turn()
    page = visit(site.member("chooser@example.com"), task.url)

    choose(page, "model-menu", "Haiku")
    expect(page.locator("#model-menu > summary")).to_contain_text("Haiku")
    say(page, "[[say which model is this]]")
    turns_ended(page, 2)
    assert "haiku" in model.requests("which model is this")[-1]["body"]["model"]

    choose(page, "model-menu", "Make this my default")
    expect(page.locator("#model-menu")).to_contain_text("This is your default")
    page.get_by_role("link", name="New task").click()
    expect(page.locator(".new-task [name=agent]")).to_have_value("claude")
    expect(page.locator(".new-task [name=model]")).to_have_value("haiku")


def test_messages_wait_visibly_and_the_first_answer_to_a_permission_counts(site, visit):
    task = site.task("[[write asked.txt yes]]", mode="ask")
    owner, teammate = visit(site.owner, task.url), visit(site.teammate, task.url)
    expect(owner.get_by_text("Allow this?")).to_be_visible()

    say(owner, "[[say first draft]]")
    say(owner, "[[say never mind]]")
    expect(teammate.locator("#waiting")).to_contain_text("Waiting for the current turn")
    expect(teammate.locator("#waiting .row")).to_have_count(2)
    expect(teammate.locator("#waiting").get_by_role("button", name="Edit")).to_have_count(0)
    expect(owner.locator("#waiting .row")).to_have_count(2)
    owner.locator("#waiting").get_by_role("button", name="Withdraw").last.click()
    expect(owner.locator("#waiting .row")).to_have_count(1)
    owner.locator("#waiting").get_by_role("button", name="Edit").first.click()
    owner.get_by_role("dialog").get_by_label("Text").fill("[[say second thoughts]]")
    confirm(owner, "Save")
    expect(teammate.locator("#waiting .row")).to_contain_text(["second thoughts"])

    teammate.locator(".request .primary").click()
    expect(owner.locator(".request")).to_contain_text("teammate:")
    expect(owner.locator(".request button")).to_have_count(0)
    turns_ended(owner, 2)
    expect(owner.locator(".entry-text").last).to_have_text("second thoughts")
    assert list(task.changes()) == ["asked.txt"]
    assert [end["outcome"] for end in task.events("turn_end")] == ["cancelled", "done", "done"]


def test_the_agents_question_is_answered_inline(site, visit, model):
    options = [{"label": name, "description": f"Use {name}"} for name in ("SQLite", "PostgreSQL")]
    question = {"question": "Which database?", "header": "Database", "options": options}
    asking = tool("AskUserQuestion", questions=[question | {"multiSelect": False}])
    task = site.task(asking, agent="claude")
    owner, teammate = visit(site.owner, task.url), visit(site.teammate, task.url)

    owner.locator(".request").get_by_role("textbox").fill("Whichever the team knows")
    teammate.get_by_role("radio", name="PostgreSQL").check()
    teammate.get_by_role("button", name="Answer", exact=True).click()

    expect(composer(owner)).to_have_value("Whichever the team knows")
    expect(owner.locator(".request")).to_contain_text("teammate: PostgreSQL")
    turns_ended(owner, 1)
    assert "PostgreSQL" in str(model.requests("Which database?")[-1]["body"]["messages"][-1])


def test_a_plan_is_approved_and_then_carried_out(site, visit):
    task = site.task("[[say 1. Write the file]]", mode="plan")
    page = visit(site.teammate, task.url)

    page.get_by_role("button", name="Approve plan").click()

    expect(page.locator(".bubble").last).to_contain_text("The plan is approved")
    turns_ended(page, 2)
    expect(page.locator("#mode-menu > summary")).to_contain_text("Auto")
    expect(page.get_by_role("button", name="Approve plan")).to_have_count(0)


def test_a_failed_turn_names_its_cause_and_can_be_retried(site, visit):
    task = site.task("[[say it works]]", agent="claude", model="unknown-model")
    page = visit(site.owner, task.url)
    expect(page.locator(".entry-end .danger")).to_contain_text("unknown-model")

    choose(page, "model-menu", "The agent’s choice")
    expect(page.locator("#model-menu > summary")).not_to_contain_text("unknown-model")
    page.get_by_role("button", name="Retry").click()

    turns_ended(page, 2)
    expect(page.locator(".entry-text").last).to_have_text("it works")


def test_stop_ends_the_turn_and_what_the_agent_committed_can_be_pushed(site, visit):
    committing = "[[run echo kept > kept.txt && git add -A && git commit -m Keep]]"
    task = site.task(f"{committing} [[run sleep 600]]")
    page = visit(site.owner, task.url)
    expect(page.locator(".entry-tool", has_text="sleep 600")).to_be_visible()

    page.get_by_role("button", name="Stop", exact=True).click()

    expect(page.locator(".entry-end")).to_contain_text("Stopped after")
    expect(page.locator(".review")).to_contain_text("kept.txt")
    push(page)
    expect(page.locator("#operations")).to_contain_text("Pushed")
