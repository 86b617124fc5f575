import re

from playwright.sync_api import expect

from tests.browser.steps import choose, confirm, say, turns_ended
from tests.support.repositories import git


def test_everyone_sees_who_is_there_and_ownership_passes(site, visit):
    task = site.task("[[write one.txt 1]]")
    owner, teammate = visit(site.owner, task.url), visit(site.teammate, task.url)
    expect(owner.get_by_role("img", name="teammate is here")).to_be_visible()
    expect(teammate.locator("#owner")).to_have_text("Owned by owner")

    say(teammate, "[[run git add -A && git commit -m First]]")
    expect(owner.locator(".byline").last).to_contain_text("teammate")
    expect(owner.locator("#owner")).to_have_text("Owned by teammate")
    say(teammate, "[[write two.txt 2]]")
    turns_ended(owner, 3)
    choose(owner, "task-menu", "Take over")
    expect(teammate.locator("#owner")).to_have_text("Owned by owner")
    task.do("push")
    authors = git(task.remote, "log", "--format=%ae", f"main..{task.branch}").split()
    assert authors == [site.owner.email, site.teammate.email]

    choose(owner, "task-menu", "Rename task")
    owner.get_by_role("dialog").get_by_label("Title").fill("Count to two")
    confirm(owner, "Rename")
    expect(teammate).to_have_title(re.compile("Count to two"))
    expect(teammate.locator(f"#feed-{task.id}")).to_contain_text("Count to two")
    teammate.close()
    expect(owner.get_by_role("img", name="teammate is here")).to_have_count(0)


def test_unread_marks_are_per_person(site, visit):
    task = site.task("Hello")
    task.turn()
    owner, teammate = visit(site.owner, task.url), visit(site.teammate, task.url)
    mark = f"#feed-{task.id} [aria-label=Unread]"

    choose(teammate, "task-menu", "Mark as unread")

    expect(teammate.locator(mark)).to_be_visible()
    expect(visit(site.teammate, f"/o/{site.slug}/").locator(mark)).to_be_visible()
    owner.reload()
    expect(owner.locator(f"#feed-{task.id}")).to_be_visible()
    expect(owner.locator(mark)).to_have_count(0)
    teammate.locator(f"#feed-{task.id} a").click()
    expect(teammate.locator(mark)).to_have_count(0)


def test_a_team_is_made_joined_by_link_and_left_by_removal(site, visit, new_page):
    owner = visit(site.owner, f"/o/{site.slug}/")
    owner.locator("#organization-menu > summary").click()
    owner.get_by_role("link", name="New organization").click()
    owner.get_by_label("Name").fill("Acme")
    owner.get_by_role("button", name="Create organization").click()
    expect(owner.locator("#organization-menu > summary")).to_contain_text("Acme")
    owner.get_by_role("link", name="Settings").click()
    owner.get_by_role("link", name="Members").click()
    owner.get_by_role("button", name="Create link").click()

    (newcomer := new_page()).goto(owner.get_by_label("Invitation link").first.input_value())
    newcomer.get_by_label("Name").fill("Newcomer")
    newcomer.get_by_label("Email").fill("newcomer@example.com")
    newcomer.get_by_label("Password").fill("a long enough phrase")
    with newcomer.expect_websocket():
        newcomer.get_by_role("button", name="Create account and join").click()
    expect(newcomer.locator("#organization-menu > summary")).to_contain_text("Acme")

    # Not a reload: if the form went before htmx had taken it on, that repeats its first answer.
    owner.goto(owner.url)
    owner.on("dialog", lambda dialog: dialog.accept())
    row = owner.get_by_role("listitem").filter(has_text="newcomer@example.com")
    row.locator("summary").click()
    row.get_by_role("button", name="Remove from organization").click()
    # The socket closes, and the open tab leaves for the one organization that is left.
    expect(newcomer.locator("#organization-menu > summary")).to_contain_text("Newcomer")
    expect(newcomer.locator("#toasts")).to_contain_text("Your access")
    expect(newcomer.locator("#sidebar")).not_to_contain_text("Acme")

    owner.locator("#organization-menu > summary").click()
    owner.locator("#organization-menu").get_by_role("link").first.click()
    expect(owner).to_have_url(f"{site.url}/o/{site.slug}/")


def test_a_page_on_another_origin_cannot_open_the_socket(site, visit, model):
    page = visit(site.owner, "/")
    attempt = """url => new Promise((resolve) => {
        const socket = new WebSocket(url);
        socket.onopen = () => resolve("open");
        socket.onerror = () => resolve("refused");
    })"""
    address = f"ws://127.0.0.1:{site.port}/live/"
    assert page.evaluate(attempt, address) == "open"
    # Another port of the same host, to which the browser sends the same cookie.
    page.goto(model.url)
    assert page.evaluate(attempt, address) == "refused"
