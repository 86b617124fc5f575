"""The few pages that Foundry itself serves on a preview's origin.

The app's scripts can read them, so they hold nothing that the sandbox does not have already.
"""

import asyncio
import hashlib
import mimetypes
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from django.contrib.staticfiles import finders
from django.template.loader import render_to_string

from foundry.core import live
from foundry.core.hub import Frame, hub
from tasks.previews import actions, headers
from tasks.previews.addresses import OWN_PATHS, clean_path
from tasks.previews.exchange import Exchange
from tasks.previews.visits import Visit, in_thread
from tasks.previews.waiting import Obstacle, obstacle_to
from tasks.services.threads import in_thread_of

STYLES = ("css/tokens.css", "css/base.css", "css/components.css", "css/previews.css")
FILES = (*STYLES, "js/preview-frame.js", "js/preview-wait.js")
POLICY = "default-src 'self'; img-src data:; base-uri 'none'; frame-src *"
WAIT_SECONDS = 20
LOOK_AGAIN_SECONDS = 0.5

SIGNED_OUT = Obstacle(
    "This preview is not signed in",
    "Press Reload above it. If that does not help, your browser keeps no cookie in a frame: open "
    "the preview in a new window.",
    401,
    is_final=True,
)
SPENT = Obstacle(
    "This link no longer works",
    "It works once, and for a minute. Open the preview again from the task’s page.",
    403,
    is_final=True,
)
FROM_ELSEWHERE = Obstacle("Another site cannot call this preview", status=403, is_final=True)
NO_ANSWER = Obstacle(
    "The program on this port did not answer",
    "It hung up, took over five minutes, or does not speak plain HTTP.",
    502,
    is_final=True,
)
TOO_MANY = Obstacle("Too many requests are open at once", status=429, is_final=True)
NOT_FOUND = Obstacle("There is no such page", status=404, is_final=True)


async def respond(
    exchange: Exchange,
    status: int,
    body: bytes = b"",
    *more: tuple[str, str],
    kind: str = "text/html",
) -> None:
    own = {
        "content-type": f"{kind}; charset=utf-8",
        "content-length": str(len(body)),
        "content-security-policy": f"{POLICY}; {headers.framing_policy(exchange.preview)}",
        "cache-control": "no-store",
        "referrer-policy": "no-referrer",
        "x-content-type-options": "nosniff",
    }
    await exchange.start(status, [*own.items(), *more])
    await exchange.write(body, is_last=True)


async def explain(exchange: Exchange, obstacle: Obstacle) -> None:
    await respond(exchange, obstacle.status, _page_of(obstacle))


async def send_file(exchange: Exchange, name: str) -> None:
    content = await asyncio.to_thread(lambda: Path(str(finders.find(name))).read_bytes())
    await respond(exchange, 200, content, kind=mimetypes.guess_type(name)[0] or "text/plain")


async def enter(exchange: Exchange) -> None:
    preview, query = exchange.preview, exchange.query
    if not (cookie := await in_thread(actions.redeem, preview, query.get("key", ""))):
        await explain(exchange, SPENT)
        return
    place = ("location", clean_path(query.get("next", "")))
    await respond(exchange, 302, b"", place, *headers.sign_in_cookies(preview, cookie))


async def ask_to_sign_in(exchange: Exchange) -> None:
    """A frame is not sent to Foundry, which would not know its person there."""
    if exchange.is_navigation and exchange.headers.get("sec-fetch-dest", "document") == "document":
        url = f"{exchange.preview.sign_in_url}?{urlencode({'path': exchange.target})}"
        await respond(exchange, 302, b"", ("location", url))
    else:
        await explain(exchange, SIGNED_OUT)


async def frame(exchange: Exchange) -> None:
    """Holds the app in the task's tab. It shares the app's origin, so it can reload the app."""
    context = {"path": clean_path(exchange.query.get("path", ""))}
    await respond(exchange, 200, _render("previews/frame.html", context))


async def say_why_not(visit: Visit, exchange: Exchange) -> None:
    """Only a person's own step wakes the task, and not a forgotten page that reloads itself."""
    if exchange.is_by_a_person and not visit.task.archived_at:
        await in_thread_of(visit.task.pk, partial(actions.wake, visit.task))
    await explain(exchange, await _obstacle_to(visit) or Obstacle("Loading", is_busy=True))


async def wait(visit: Visit, exchange: Exchange) -> None:
    """Answer 204 once the port is open, or with the page as soon as that would look different."""
    deadline, task, changed = time.monotonic() + WAIT_SECONDS, visit.task, asyncio.Event()

    def hear(frame: Frame) -> None:
        if frame.get("topic") == task.key:
            changed.set()

    with hub().joined(hear, live.group("org", task.organization_id)):
        while obstacle := await _obstacle_to(visit):
            if _mark_of(obstacle) != exchange.query.get("seen") or time.monotonic() > deadline:
                await respond(exchange, 200, _page_of(obstacle))
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(
                    WAIT_SECONDS if obstacle.is_asleep else LOOK_AGAIN_SECONDS
                ):
                    await changed.wait()
            changed.clear()
    await respond(exchange, 204)


async def _obstacle_to(visit: Visit) -> Obstacle | None:
    return await in_thread_of(visit.task.pk, partial(obstacle_to, visit.task, visit.preview.port))


def _page_of(obstacle: Obstacle) -> bytes:
    return _render("previews/obstacle.html", {"obstacle": obstacle, "mark": _mark_of(obstacle)})


def _mark_of(obstacle: Obstacle) -> str:
    return hashlib.sha256(ascii(obstacle).encode()).hexdigest()[:16]


def _render(template: str, context: dict[str, Any]) -> bytes:
    return render_to_string(template, context | {"own": OWN_PATHS, "styles": STYLES}).encode()
