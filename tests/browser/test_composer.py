import base64

from playwright.sync_api import expect

from tests.browser.steps import composer, say, turns_ended
from tests.support.waiting import until

PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg=="  # noqa: E501
HAND_OVER = """(element, [type, name, data]) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([Uint8Array.from(atob(data), (c) => c.charCodeAt(0))], name));
    const options = {bubbles: true, clipboardData: transfer, dataTransfer: transfer};
    element.dispatchEvent(new (type === "paste" ? ClipboardEvent : DragEvent)(type, options));
}"""
HEAR_STALE_DRAFT = """() => {
    const detail = document.getElementById("draft");
    detail.dataset.text = "";
    document.dispatchEvent(new CustomEvent("foundry:rendered", {detail}));
    return document.querySelector("#composer textarea").value;
}"""


def test_enter_sends_but_not_with_shift_nor_during_composition(site, visit):
    task = site.task("Hello")
    page = visit(site.owner, task.url)
    composer(page).press_sequentially("one")
    composer(page).press("Shift+Enter")

    ime = page.context.new_cdp_session(page)
    ime.send("Input.imeSetComposition", {"text": "にほん", "selectionStart": 3, "selectionEnd": 3})
    ime.send("Input.dispatchKeyEvent", {"type": "rawKeyDown", "key": "Enter", "code": "Enter"})
    ime.send("Input.insertText", {"text": "日本"})
    expect(composer(page)).to_have_value("one\n日本")
    composer(page).press("Enter")

    turns_ended(page, 2)
    assert [event["text"] for event in task.events("user_message")] == ["Hello", "one\n日本"]


def test_a_draft_follows_its_author_and_never_shows_to_a_teammate(site, visit):
    task = site.task("Hello")
    first, second = visit(site.owner, task.url), visit(site.owner, task.url)

    composer(first).fill("\nHalf a thought")
    upload = {"name": "scribbles.txt", "mimeType": "text/plain", "buffer": b"private"}
    first.get_by_label("Attach files").set_input_files(upload)

    expect(composer(second)).to_have_value("\nHalf a thought")
    expect(second.locator("#draft")).to_contain_text("scribbles.txt")
    expect(composer(visit(site.owner, task.url))).to_have_value("\nHalf a thought")
    shown = visit(site.teammate, task.url).content()
    assert "Half a thought" not in shown
    assert "scribbles.txt" not in shown
    second.get_by_role("button", name="Remove scribbles.txt").click()
    expect(first.locator("#draft li")).to_have_count(0)


def test_a_late_copy_of_the_draft_does_not_replace_what_was_typed_since(site, visit):
    site.repository()
    page = visit(site.teammate, f"/o/{site.slug}/")
    box = page.get_by_label("Describe the task")
    box.fill("Typed since")
    with page.expect_response(lambda response: response.request.method == "POST"):
        box.blur()
    page.wait_for_function("() => !Object.keys(localStorage).some((k) => k.startsWith('draft'))")

    after = page.evaluate(HEAR_STALE_DRAFT)

    assert after == "Typed since"
    expect(box).to_have_value("Typed since")


def test_pasted_images_and_dropped_files_reach_the_agent(site, visit, model):
    task = site.task("Hello", agent="claude")
    page = visit(site.owner, task.url)

    composer(page).evaluate(HAND_OVER, ["paste", "shot.png", PIXEL])
    log = base64.b64encode(b"the log's last line").decode()
    page.locator("#transcript").evaluate(HAND_OVER, ["drop", "server log.txt", log])
    expect(page.locator("#draft li")).to_have_text(["shot.png", "server log.txt"])
    say(page, "[[run cat ~/attachments/*.txt]]")

    turns_ended(page, 2)
    expect(page.locator(".entry-tool")).to_contain_text("the log's last line")
    expect(page.get_by_role("img", name="shot.png")).to_have_js_property("naturalWidth", 1)
    assert model.requests(PIXEL)
    assert task.changes() == {}


def test_files_and_the_agents_commands_are_suggested(site, visit):
    task = site.task("Hello", agent="claude", files={"src/auth.py": "", "docs/an author.md": ""})
    task.turn()
    page = visit(site.owner, task.url)

    composer(page).press_sequentially("See @auth")
    expect(page.get_by_role("listbox").get_by_role("option")).to_have_count(2)
    composer(page).press("Enter")
    expect(composer(page)).to_have_value("See @src/auth.py ")

    composer(page).fill("/compa")
    page.get_by_role("option", name="/compact").first.click()
    expect(composer(page)).to_have_value("/compact ")
    assert len(task.events("user_message")) == 1


def test_what_is_too_large_is_refused_and_the_draft_is_kept(site, visit, tmp_path):
    page = visit(site.owner, site.task("Hello").url)
    composer(page).fill(text := "word " * 30_000)

    composer(page).press("Enter")
    expect(page.locator("#toasts")).to_contain_text("the limit is 100,000")
    (upload := tmp_path / "dump.bin").write_bytes(bytes(21 * 2**20))
    page.get_by_label("Attach files").set_input_files(upload)
    expect(page.locator("#toasts")).to_contain_text("dump.bin is too large")

    page.reload()
    expect(composer(page)).to_have_value(text)


def test_a_message_whose_answer_is_lost_is_kept_and_sent_only_once(site, visit):
    task = site.task("Hello")
    page = visit(site.owner, task.url)
    page.route("**/send/", lambda route: (route.fetch(), route.abort()), times=1)

    composer(page).fill("Only once")
    composer(page).press("Enter")
    expect(page.locator("#toasts")).to_contain_text("cannot be reached")
    expect(composer(page)).to_have_value("Only once")
    composer(page).press("Enter")

    expect(composer(page)).to_have_value("")
    until(lambda: task.state()["status"] == "idle")
    assert [event["text"] for event in task.events("user_message")] == ["Hello", "Only once"]


def test_a_refused_task_keeps_its_description(site, visit):
    site.repository()
    page = visit(site.teammate, f"/o/{site.slug}/")
    page.get_by_label("Describe the task").fill("A long description")
    page.get_by_label("Base branch").fill("not a..branch")
    page.locator("[name=mode]").select_option("plan")

    page.get_by_role("button", name="Start task").click()

    expect(page.locator("#toasts")).to_contain_text("branch")
    page.reload()
    expect(page.get_by_label("Describe the task")).to_have_value("A long description")
    expect(page.get_by_label("Base branch")).to_have_value("not a..branch")
    expect(page.locator("[name=mode]")).to_have_value("plan")
