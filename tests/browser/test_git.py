from playwright.sync_api import expect

from tests.browser.steps import choose, composer, confirm, push, say, turns_ended
from tests.support.repositories import git, push_commit


def test_a_conflict_is_named_resolved_by_the_agent_and_merged(site, visit):
    task = site.task("[[run echo ours > README.md]]")
    task.turn()
    push_commit(task.remote, {"README.md": "theirs\n"})
    owner, teammate = visit(site.owner, task.url), visit(site.teammate, task.url)

    owner.get_by_role("button", name="Merge", exact=True).click()
    confirm(owner, "Merge")
    expect(teammate.locator("#operations")).to_contain_text("conflicts with main")
    teammate.locator("#operations").get_by_role("button", name="Sync").click()
    expect(owner.locator("#operations")).to_contain_text("conflicts in README.md")
    owner.get_by_role("button", name="Ask the agent to resolve").click()
    expect(teammate.locator(".bubble").last).to_contain_text("- README.md")
    # The scripted model does only what it is told in directives.
    say(owner, "[[run echo both > README.md && git add README.md]]")
    turns_ended(owner, 3)

    owner.get_by_role("button", name="Merge", exact=True).click()
    owner.get_by_label("Squash them").check()
    confirm(owner, "Merge")
    expect(teammate.locator("#operations")).to_contain_text("Merged into main")
    expect(teammate.locator(f"#feed-{task.id} [aria-label=Merged]")).to_be_visible()
    assert git(task.remote, "show", "main:README.md") == "both"


def test_a_push_says_that_it_waits_for_the_turn(site, visit):
    task = site.task("[[write late.txt in-time]]", mode="ask")
    page = visit(site.owner, task.url)
    expect(page.get_by_text("Allow this?")).to_be_visible()

    choose(page, "task-menu", "Sync")
    page.locator("#operations").get_by_role("button", name="Withdraw").click()
    expect(page.locator("#operations .notice")).to_have_count(0)
    push(page)
    expect(page.locator("#operations")).to_contain_text("Push waits for the current turn")
    page.locator(".request .primary").click()

    expect(page.locator("#operations")).to_contain_text("Pushed")
    assert git(task.remote, "show", f"{task.branch}:late.txt") == "in-time"


def test_a_rewind_restores_the_files_can_be_undone_and_the_agent_is_told(site, visit, model):
    task = site.task("[[write one.txt 1]]")
    task.send("[[write two.txt 2]]")
    owner, teammate = visit(site.owner, task.url), visit(site.teammate, task.url)
    turns_ended(owner, 2)

    owner.locator(".entry-end").first.get_by_text("Rewind").click()
    owner.get_by_role("button", name="Files to after this turn").click()
    expect(teammate.locator(".entry-notice")).to_contain_text("owner: Rewound the files")
    assert list(task.changes()) == ["one.txt"]

    teammate.locator(".entry-notice").get_by_role("button", name="Undo").click()
    expect(owner.locator(".entry-notice")).to_have_count(2)
    assert list(task.changes()) == ["one.txt", "two.txt"]
    say(owner, "[[say after the rewind]]")
    turns_ended(owner, 3)
    assert "The files were rewound" in str(model.requests("after the rewind")[-1])


def test_archiving_offers_the_unpushed_work(site, visit):
    task = site.task("[[write unpushed.txt precious]]")
    task.turn()
    owner, teammate = visit(site.owner, task.url), visit(site.teammate, task.url)

    choose(owner, "task-menu", "Archive")
    confirm(owner, "Archive")

    with teammate.expect_download() as download:
        teammate.get_by_role("link", name="Download it").click()
    assert b"git bundle" in download.value.path().read_bytes()
    expect(composer(teammate)).to_be_hidden()
    expect(teammate.get_by_role("button", name="Push", exact=True)).to_have_count(0)


def test_a_sync_that_conflicts_can_be_called_off(site, visit):
    task = site.task("[[run echo ours > README.md]]")
    task.turn()
    push_commit(task.remote, {"README.md": "theirs\n", "new.txt": "theirs\n"})
    task.do("sync", "failed")
    page = visit(site.owner, task.url)

    push(page)
    expect(page.locator("#operations")).to_contain_text("unresolved conflicts")
    page.once("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Call the merge off").click()

    expect(page.locator("#operations")).to_contain_text("Called the merge off")
    expect(page.locator("#unfinished")).to_have_count(0)
    assert list(task.changes()) == ["README.md"]
    assert "conflicts with main" in task.do("merge", "failed")["error"]


def test_a_message_that_a_hook_refuses_is_kept_and_mended(site, visit, violations):
    hook = "#!/bin/sh\ngrep -q '^fix: ' $1 || { echo 'Start with <type>:'; exit 1; }\n"
    task = site.task(
        "[[run chmod +x .githooks/*]] [[say Made the hook executable.]]",
        files={".githooks/commit-msg": hook},
    )
    task.turn()
    page = visit(site.owner, task.url)
    message = page.get_by_role("dialog").get_by_label("Commit message")

    page.get_by_role("button", name="Push", exact=True).click()
    expect(message).to_have_value("Make the hook executable")
    message.fill("Run it\n\nIn my own words.")
    page.get_by_label("Run the commit hooks").check()
    assert not violations(page)
    confirm(page, "Push")
    expect(page.locator("#operations pre")).to_have_text("Start with <type>:")
    assert not violations(page)

    page.get_by_role("button", name="Edit the message").click()
    expect(message).to_have_value("Run it\n\nIn my own words.")
    message.fill("fix: run it")
    confirm(page, "Push")
    expect(page.locator("#operations")).to_contain_text("Pushed")
    assert git(task.remote, "log", "-1", "--format=%B", task.branch) == "fix: run it"


def test_a_mistyped_base_is_mended_with_the_retry(site, visit):
    page = visit(site.owner, site.task("Hello", base="mian").url)
    expect(page.locator(".entry-end")).to_contain_text("no branch “mian”")

    page.get_by_label("Base branch").fill("main")
    page.get_by_role("button", name="Retry").click()

    expect(page.locator(".entry-end").last).to_contain_text("Done in")
