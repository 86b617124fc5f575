import re

from playwright.sync_api import expect

from tests.browser.steps import composer, say, turns_ended

# A region's markup, less what only the browser adds to it.
MARKUP = """(region) => {
    const copy = region.cloneNode(true);
    copy.querySelectorAll("time, [data-keep]").forEach((element) => element.remove());
    const describe = (node) => node.nodeType === Node.TEXT_NODE ? node.data.trim() : [
        node.nodeName,
        ...[...node.attributes].map((a) => `${a.name}=${a.value}`).sort(),
        ...[...node.childNodes].map(describe),
    ].filter((part) => part && part !== "class=").join("\\n");
    return [...copy.children].map(describe).join("\\n");
}"""
REGIONS = ["entries", "task-head", "session-tabs", "activity", "footing", "composer-controls"]

LONG_HISTORY = """
from django.db import transaction
from django.utils import timezone
from tasks.models import Session
from tasks.transcript.recording import record

session = Session.objects.get(pk="{session}")
for number in range(50):
    with transaction.atomic():
        turn = session.turns.create(
            author=session.task.owner, text=f"Message {{number}}", status="ended",
            seq=session.last_seq + 1, started_at=timezone.now(),
        )
        items = [("user_message", {{"text": turn.text, "attachments": []}})]
        for call in range(500):
            items.append(("tool_call", {{"call": str(call), "title": "ls", "status": "done"}}))
            items.append(("agent_text", {{"text": f"Answer {{number}}.{{call}}"}}))
        record(session, turn, items)
"""

WORD_BY_WORD = r"""
import re
from django.db import transaction
from tasks.core.state import lock_task
from tasks.models import Turn
from tasks.transcript.recording import record

text = (
    "It's *quite* done, as https://example.com/a shows.\n\nA <b>tag</b> stays text.\n\n"
    "- one `of` them\n  - and a nested one\n\nAfter the list\n\n> a quoted line\n\n"
    "```python\nx = one and two\n```\n\nThe last words"
)
turn = Turn.objects.get(session="{session}")
for kind in ("thinking", "agent_text"):
    for chunk in re.findall(r"(?s).{{1,4}}", text):
        with transaction.atomic():
            lock_task(turn.session.task_id)
            record(turn.session, turn, [(kind, {{"text": chunk}})])
"""


def test_a_page_that_was_updated_live_equals_a_reloaded_one(site, visit):
    task = site.task("[[think Hmm]] [[write a.txt 1]] [[stream 900 1]]", agent="claude", mode="ask")
    page = visit(site.owner, task.url)
    page.locator(".request .primary").click()
    task.send("[[run ls]] [[escaped # Title\\n\\n```python\\nx = 1\\n```]]", by=site.teammate)
    task.send("[[fail 400]]")
    turns_ended(page, 3)
    task.do("push")
    expect(page.locator("#operations")).to_contain_text("Pushed")
    # A fetch that overlaps the push's end can show it without the tick. The next one has both.
    expect(page.locator("[data-opens=push] .added")).to_be_visible()
    expect(page.locator(f"#feed-{task.id} .status")).to_have_attribute("aria-label", "Done")
    expect(page.locator("#view [aria-label=Unread]")).to_have_count(0)
    expect(page.locator(f"#feed-{task.id} .unread")).to_have_count(0)

    def shown():
        markup = {name: page.locator(f"#{name}").evaluate(MARKUP) for name in regions}
        # The sandbox's minutes go on between the two looks.
        return markup | {"task-head": re.sub(r"<?\d+ min", "N min", markup["task-head"])}

    regions = [*REGIONS, f"feed-{task.id}"]
    live = shown()
    page.reload()
    assert shown() == live


def test_appended_words_show_once_and_where_a_reload_puts_them(site, visit):
    task = site.task("Hello")
    task.turn()
    page, frames = visit(site.owner, "/account/"), []

    def relay_twice(socket):
        def pass_on(frame):
            frames.append(frame)
            socket.send(frame)
            socket.send(frame)

        socket.connect_to_server().on_message(pass_on)

    page.route_web_socket(re.compile("/live/"), relay_twice)
    with page.expect_response(re.compile("/state")):  # which it fetches once it has subscribed
        page.goto(task.url)
    site.command("shell", "-c", WORD_BY_WORD.format(session=task.session))

    expect(page.locator(".entry-text").last).to_contain_text("The last words")
    live = page.locator("#entries").evaluate(MARKUP)
    assert sum('"append"' in frame for frame in frames) > 20
    page.reload()
    assert page.locator("#entries").evaluate(MARKUP) == live


def test_a_dropped_socket_heals_with_nothing_missing_or_doubled(site, visit):
    task = site.task("Hello")
    task.turn()
    page, sockets, network = visit(site.teammate, "/account/"), [], {"up": True}

    def relay(socket):
        if network["up"]:
            sockets.append(socket)
            socket.connect_to_server()
        else:
            socket.close()

    page.route_web_socket(re.compile("/live/"), relay)
    page.goto(task.url)
    task.send("[[stream 1500 15]] [[write while-away.txt 1]]")
    expect(page.locator("#entries")).to_contain_text("w20 ")
    network["up"] = False
    sockets[-1].close()
    expect(page.get_by_text("Connection lost")).to_be_visible()
    task.turn(2)
    site.api("PATCH", f"/tasks/{task.id}", {"title": "Renamed meanwhile"}, site.owner.token)
    expect(page.locator(".entry-end")).to_have_count(1)

    network["up"] = True

    turns_ended(page, 2)
    expect(page.get_by_text("Connection lost")).to_be_hidden()
    expect(page.get_by_role("heading", level=1)).to_have_text("Renamed meanwhile")
    words = re.findall(r"w\d+", page.locator("#entries").inner_text())
    assert words == [f"w{number}" for number in range(1500)]


def test_hostile_text_shows_as_text(site, visit):
    hostile = (
        r"<script>window.ran = 1</script> <img src=x onerror=\"window.ran = 1\"> "
        r"[click](javascript:window.ran=1) ![leak](https://example.com/x.png) "
        r"\u001b[31mred\u001b[0m nul\u0000 half\ud800 end"
    )
    task = site.task(f"<b>Title</b> [[escaped {hostile}]]", agent="claude")
    page = visit(site.owner, task.url)
    turns_ended(page, 1)

    answer = page.locator(".entry-text")
    expect(answer).to_contain_text("<script>window.ran = 1</script>")
    expect(answer).to_contain_text(re.compile("red nul\ufffd half\ufffd+ end"))
    expect(page.locator("#view :is(img, script, b, a[href^=javascript])")).to_have_count(0)
    assert page.evaluate("window.ran") is None


def test_a_long_history_opens_at_its_end_and_loads_as_one_scrolls(site, visit):
    task = site.task("Hello")
    task.turn()
    # Writing this much without a pause would keep the server from SQLite's one lock.
    site.stop()
    filled = site.run("shell", "-c", LONG_HISTORY.format(session=task.session))
    site.start()
    assert filled.returncode == 0, filled.stderr
    page = visit(site.owner, task.url)
    entries, transcript = page.locator(".entry"), page.locator("#transcript")
    expect(page.get_by_text("Answer 49.499")).to_be_in_viewport()
    assert entries.count() <= 120

    for _ in range(15):
        oldest = entries.first.get_attribute("id")
        transcript.evaluate("element => element.scrollTo(0, 0)")
        expect(entries.first).not_to_have_id(oldest)
        expect(page.locator(f"#{oldest}")).to_be_in_viewport()
    assert entries.count() <= 400

    page.locator("#jump-menu > summary").click()
    page.locator("#jump-list").get_by_role("link", name="Message 7").click()
    expect(page.locator(".bubble", has_text="Message 7")).to_be_in_viewport()
    say(page, "[[say back at the end]]")
    expect(page.locator(".entry-text", has_text="back at the end")).to_be_in_viewport()


def test_it_follows_the_end_unless_one_has_scrolled_up(site, visit):
    task = site.task("[[stream 3000 0.5]]")
    page = visit(site.owner, task.url)
    turns_ended(page, 1)
    expect(page.locator(".entry-end")).to_be_in_viewport()

    page.locator("#transcript").evaluate("element => element.scrollTo(0, 0)")
    expect(page.get_by_role("button", name="Jump to the latest")).to_be_visible()
    task.send("More", by=site.teammate)
    turns_ended(page, 2)
    expect(page.locator(".bubble").first).to_be_in_viewport()
    page.get_by_role("button", name="Jump to the latest").click()
    expect(page.locator(".entry-end").last).to_be_in_viewport()


def test_long_output_is_folded_with_a_way_to_all_of_it(site, visit):
    task = site.task("[[run seq 1 200000]]")
    page = visit(site.owner, task.url)
    turns_ended(page, 1)
    page.locator(".entry-tool summary").click()
    assert len(page.locator(".entry-tool").inner_text()) < 5_000

    address = page.get_by_role("link", name="Open the whole output").get_attribute("href")
    printed = "".join(event["text"] for event in task.events("tool_output"))
    assert len(printed) > 100_000
    assert page.request.get(address).text() == printed


def test_moving_between_tasks_keeps_the_socket_and_back_works(site, visit):
    first, second = site.task("First task"), site.task("Second task")
    page = visit(site.owner, first.url)
    turns_ended(page, 1)
    sockets = []
    page.on("websocket", lambda socket: sockets.append(socket))
    composer(page).fill("Unsent")

    page.locator(f"#feed-{second.id} a").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Second task")
    expect(composer(page)).to_have_value("")
    page.go_back()

    expect(page.get_by_role("heading", level=1)).to_have_text("First task")
    expect(composer(page)).to_have_value("Unsent")
    first.send("[[say still live]]")
    expect(page.locator(".entry-text").last).to_have_text("still live")
    assert not sockets
