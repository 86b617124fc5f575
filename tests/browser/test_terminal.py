"""The terminal, from the keyboard to a real shell and back."""

import re
from uuid import uuid4

import pytest
from playwright.sync_api import expect

from tests.support.waiting import until

PASTE = """(text) => {
  const clipboardData = new DataTransfer();
  clipboardData.setData("text/plain", text);
  document.activeElement.dispatchEvent(new ClipboardEvent("paste", { clipboardData }));
}"""
NOTE_SOCKETS = """
window.sockets = [];
window.WebSocket = class extends WebSocket {
  constructor(url) { super(url); if (url.includes("terminal")) sockets.push(this); }
};
"""


@pytest.fixture
def task(site):
    task = site.task("Look around")
    task.turn()
    return task


def screen(page):
    return page.locator(".xterm-rows")


def open_terminal(page):
    page.get_by_role("button", name="Terminal").click()
    expect(screen(page)).to_contain_text("workspace")
    return page


def run(page, command, output):
    page.get_by_label("Terminal input").focus()
    page.keyboard.type(f"{command}\n")
    expect(screen(page)).to_contain_text(output)


def test_my_shell_is_my_own_and_survives_tabs_reloads_and_lost_sockets(site, task, visit):
    other = site.owner.post(f"/tasks/{task.id}/sessions", agent="codex")["id"]
    mine = visit(site.owner, task.url)
    mine.add_init_script(NOTE_SOCKETS)
    mine.reload()
    expect(mine.locator(".terminal-body")).to_be_hidden()
    expect(open_terminal(mine).get_by_label("Terminal input")).to_be_focused()
    # The terminal answers this question about itself once, and not again from the scrollback.
    run(mine, r"WHO=me; read -rsdc -p $'\e[c'; echo hi >from-$WHO; echo é$((1+1))", "é2")

    theirs = open_terminal(visit(site.teammate, task.url))
    run(theirs, "echo [$WHO] $(cat from-me)", "[] hi")
    expect(theirs.locator(".review")).to_contain_text("from-me")

    mine.locator(f"#tab-{other}").click()
    expect(mine.locator("#transcript")).to_have_attribute("data-session", other)
    run(mine, "echo tab-$WHO", "tab-me")
    assert mine.evaluate("sockets.length") == 1

    mine.reload()
    expect(screen(mine)).to_contain_text("é2")
    run(mine, "echo reload-$WHO", "reload-me")

    mine.evaluate("sockets[0].close()")
    until(lambda: mine.evaluate("sockets.length") == 2, "another socket")
    expect(mine.locator(".terminal-pane")).to_have_attribute("data-state", "ready")
    run(mine, "echo back-$WHO", "back-me")
    assert screen(mine).inner_text().count("reload-me") == 1
    assert "not found" not in screen(mine).inner_text()

    run(mine, "exit", "logout")
    expect(mine.get_by_text("The shell has exited.")).to_be_visible()
    mine.get_by_role("button", name="Restart").click()
    expect(screen(mine)).not_to_contain_text("logout")
    run(mine, "echo [$WHO]", "[]")


def test_it_resizes_follows_the_theme_and_stands_a_flood_and_a_paste(site, task, visit, violations):
    page = open_terminal(visit(site.owner, task.url))
    rows = screen(page).locator("> div")
    before = rows.count()
    page.get_by_role("separator", name="Height of the terminal").hover()
    page.mouse.down()
    page.mouse.move(1000, 300)
    page.mouse.up()
    until(lambda: rows.count() > before, "more rows")
    run(page, "echo rows=$(stty size)", f"rows={rows.count()} ")

    run(page, r"printf '\e[38;2;90;0;0m%s\e[0m\n' r$((1+1))d", "r2d")
    expect(screen(page).get_by_text("r2d")).to_have_css("color", "rgb(90, 0, 0)")
    assert violations(page) == []
    page.emulate_media(color_scheme="dark")
    expect(screen(page)).to_have_css("color", "rgb(231, 232, 236)")

    run(page, "yes flood$((1+1))", "flood2flood2")
    page.keyboard.press("Control+c")
    run(page, "echo code$?", "code130")

    run(page, "stty -echo; echo go$((1+1)); wc -c", "go2")
    page.evaluate(PASTE, f"{'é' * 499}\n" * 1500)
    page.keyboard.press("Control+d")
    expect(screen(page)).to_contain_text(str(999 * 1500))


def test_it_is_a_tab_on_a_phone_and_closes_on_removal_and_archiving(site, task, visit, violations):
    leaver = site.member(f"{uuid4().hex[:8]}@example.com")
    theirs = open_terminal(visit(leaver, task.url))
    run(theirs, "(echo go$((1+1)); exec -a left-behind sleep 600)", "go2")

    phone = open_terminal(visit(site.owner, task.url, phone=True))
    assert violations(phone) == []
    run(phone, "(echo go$((1+1)); exec sleep 600)", "go2")
    phone.get_by_role("button", name="Ctrl-C").tap()
    run(phone, "echo code$?", "code130")
    running = "grep -qsa '^left-behind' /proc/*/cmdline"
    run(
        phone,
        f"{running} && echo is$((1+1)); while {running}; do sleep .1; done; echo gone$?",
        "is2",
    )

    members = visit(site.owner, f"/o/{site.slug}/settings/members/")
    members.on("dialog", lambda dialog: dialog.accept())
    members.locator("li", has_text=leaver.email).locator("summary").click()
    members.get_by_role("button", name="Remove from organization").click()
    expect(theirs).not_to_have_url(re.compile(task.id))
    expect(screen(phone)).to_contain_text("gone0")

    task.do("archive", discard=True)
    expect(phone.locator(".terminal-status")).to_contain_text("This task is archived")
