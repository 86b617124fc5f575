"""Opening a session of 50,000 events in Chromium, and what its tab holds while more stream in.

Two sessions of a `foundry serve` are filled with commands and answers: one turn of 50 events, and
40 turns of 1,250. They are opened alternately, and the page's own clock runs from the start of the
navigation until a frame is painted with the last answer in view. Then a replayed agent streams
into the long one. The tab's memory is read after a garbage collection: once the page has as many
entries as it keeps, and again after five times as many.
"""

import asyncio
import shutil
import tempfile
from collections.abc import Iterator
from statistics import median

from playwright.async_api import Page, async_playwright

from benchmarks.figures import Figure
from benchmarks.model import model_apart
from benchmarks.replay import Agent, replaying
from tests.browser.conftest import DESKTOP, QUIET
from tests.support.site import Site

SHORT, LONG = 50, 50_000
ROUNDS = 15
# A step is two entries: a command, and a paragraph about it.
STEPS_TO_FILL = 250
STEPS = 5 * STEPS_TO_FILL
STEPS_AT_ONCE = 10
MOST_GROWTH = 1.2

# These are earlier turns. The few events of the one that is running count towards neither size.
FILL = """
from django.db import transaction
from django.utils import timezone
from tasks.models import Session
from tasks.transcript.recording import record

session = Session.objects.get(pk="{session}")
items = [("user_message", {{"text": "Run the tests", "attachments": []}})]
for step in range((min({events}, 1250) - 2) // 4):
    call = str(step % 12)
    items += [
        ("tool_call", {{"call": call, "title": "make test", "status": "running"}}),
        ("tool_output", {{"call": call, "text": "A test has passed.\\n" * 20}}),
        ("tool_call", {{"call": call, "status": "done"}}),
        ("agent_text", {{"text": "The **tests** pass, as `make test` shows. " * 5}}),
    ]
items.append(("turn_end", {{"outcome": "done", "seconds": 60}}))
for _ in range({events} // len(items)):
    with transaction.atomic():
        turn = session.turns.create(
            author=session.task.owner, text="Run the tests", status="ended", outcome="done",
            seq=session.last_seq + 1, started_at=timezone.now(),
        )
        record(session, turn, items)
"""

# A timer that is set in an animation frame runs after that frame's paint.
STOPWATCH = """
window.readable = new Promise(function look(resolve) {
    requestAnimationFrame(() => {
        const last = [...document.querySelectorAll(".entry-text")].at(-1);
        const box = document.readyState !== "loading" && last?.getBoundingClientRect();
        if (box?.height && box.top >= 0 && box.bottom <= innerHeight) {
            setTimeout(() => resolve(performance.now()));
        } else look(resolve);
    });
});
"""
SHOWS = "(text) => document.querySelector('#entries > :last-child').textContent.includes(text)"


async def time_opening(page: Page, agent: Agent) -> float:
    await page.goto("about:blank")
    await page.goto(agent.path)
    return await asyncio.wait_for(page.evaluate("readable"), 60)


async def stream(page: Page, agent: Agent, steps: range) -> None:
    """As fast as the page shows it, so that the page never skips ahead by loading the end again."""
    for step in steps:
        output = [{"type": "content", "content": {"type": "text", "text": f"Test {step}\n" * 20}}]
        call = {"toolCallId": f"call-{step}", "kind": "execute", "title": "make test"}
        agent.reports("tool_call", **call, status="completed", content=output)
        agent.says(f"The **tests** pass, as `make test` shows in step {step}.")
        if (step + 1) % STEPS_AT_ONCE == 0:
            await page.wait_for_function(SHOWS, arg=f"step {step}.")


async def weigh(page: Page) -> tuple[float, int]:
    """The MB of the scripts' heap and of the document's, and the nodes, detached ones included."""
    tools = await page.context.new_cdp_session(page)
    await tools.send("HeapProfiler.collectGarbage")
    heap = await tools.send("Runtime.getHeapUsage")
    nodes = (await tools.send("Memory.getDOMCounters"))["nodes"]
    await tools.detach()
    return (heap["usedSize"] + heap["embedderHeapUsedSize"]) / 1e6, nodes


async def compare(site: Site) -> list[Figure]:
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "Chromium is not installed."
    async with replaying(site) as replay, async_playwright() as playwright:
        short, long = await replay.begin_turns(2)
        for agent, events in (short, SHORT), (long, LONG):
            script = FILL.format(session=agent.session, events=events)
            await asyncio.to_thread(site.command, "shell", "-c", script)
        browser = await playwright.chromium.launch(executable_path=program, args=QUIET)
        context = await browser.new_context(base_url=site.url, viewport=DESKTOP)
        page = await context.new_page()
        await page.goto(site.command("login_link", site.owner.email))
        await page.add_init_script(STOPWATCH)
        rounds = [[await time_opening(page, each) for each in (long, short)] for _ in range(ROUNDS)]
        await page.close()

        # A tab of its own, where no earlier page waits to be collected.
        page = await context.new_page()
        await page.goto(long.path)
        await stream(page, long, range(STEPS_TO_FILL))
        early = await weigh(page)
        await stream(page, long, range(STEPS_TO_FILL, STEPS))
        late = await weigh(page)
        await browser.close()
    opening = map(median, zip(*rounds, strict=True))
    streamed = f"after {2 * STEPS:,} streamed entries, against {2 * STEPS_TO_FILL}"
    return [
        Figure(f"Opening a session of {LONG:,} events, against {SHORT}", *opening, "ms", 1.5),
        Figure(f"The tab's heap {streamed}", late[0], early[0], "MB", MOST_GROWTH),
        Figure(f"The tab's document {streamed}", late[1], early[1], "nodes", MOST_GROWTH),
    ]


def measure() -> Iterator[Figure]:
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(folder, model) as site,
    ):
        yield from asyncio.run(compare(site))
