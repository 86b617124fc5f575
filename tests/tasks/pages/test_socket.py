import json

import pytest
from asgiref.sync import async_to_sync, sync_to_async
from channels.testing import WebsocketCommunicator
from django.conf import settings
from django.test import Client

from foundry.asgi import application
from organizations.actions.members import remove_member
from tasks.core.consumers import FORBIDDEN
from tasks.core.state import publish_topic
from tasks.pages import viewers
from tasks.routing import CONSUMERS
from tests.support.tasks import begin

pytestmark = [pytest.mark.django_db(transaction=True), pytest.mark.usefixtures("valkey")]

HOST = "127.0.0.1:8000"
WAIT = 20


def browser_of(user):
    client = Client()
    if user:
        client.force_login(user)
    return client


def socket(browser, path="/live/", origin=f"http://{HOST}", host=HOST):
    cookie = browser.cookies.get(settings.SESSION_COOKIE_NAME)
    headers = {"host": host, "origin": origin, "cookie": cookie and f"{cookie.key}={cookie.value}"}
    encoded = [(name.encode(), value.encode()) for name, value in headers.items() if value]
    return WebsocketCommunicator(application, path, encoded)


@async_to_sync
async def is_accepted(*arguments, **options):
    communicator = socket(*arguments, **options)
    accepted, _ = await communicator.connect(WAIT)
    await communicator.disconnect(timeout=WAIT)
    return accepted


@async_to_sync
async def watch(browser, asked, *, then=lambda: None, until="close"):
    """The first frame of the type `until`, or the close, with `then` done once subscribed."""
    communicator = socket(browser)
    await communicator.connect(WAIT)
    await communicator.send_to(asked if isinstance(asked, str) else json.dumps(asked))
    while (output := await communicator.receive_output(WAIT))["type"] != "websocket.close":
        if (output := json.loads(output["text"]))["type"] == until:
            break
        if output["type"] == "subscribed":
            await sync_to_async(then)()
    await communicator.disconnect(timeout=WAIT)
    return output


@pytest.mark.parametrize("route", CONSUMERS)
def test_every_socket_needs_a_sign_in_and_foundrys_own_origin(route, task, owner, outsider):
    path = "/" + route.replace("<uuid:task_id>", str(task.pk))
    browser = browser_of(owner)
    assert is_accepted(browser, path)
    assert not is_accepted(browser_of(None), path)
    for origin in ("", "null", "http://127.0.0.1:8001", "https://elsewhere.example"):
        assert not is_accepted(browser, path, origin)
    assert not is_accepted(browser, path, "http://rebound.example", host="rebound.example")
    if "task_id" in route:
        assert not is_accepted(browser_of(outsider), path)


def test_an_outsider_can_watch_neither_the_organization_nor_its_session(session, outsider):
    for asked in ({"organization": "acme"}, {"organization": "elsewhere", "session": session.pk}):
        assert watch(browser_of(outsider), json.dumps(asked, default=str))["code"] == FORBIDDEN


@pytest.mark.parametrize("sent", ["{", "[]", '{"organization": "acme", "after": -1}'])
def test_nonsense_closes_the_socket(sent, owner):
    assert watch(browser_of(owner), sent)["code"] == FORBIDDEN


def test_a_browser_is_sent_only_what_follows_its_last_event(session, owner):
    agent = begin(session)
    session.refresh_from_db()
    agent.says("Said meanwhile")

    asked = {"organization": "acme", "session": str(session.pk), "after": session.last_seq}
    frame = watch(browser_of(owner), asked, until="entries")

    assert "Said meanwhile" in frame["html"]
    assert "Fix the login page" not in frame["html"]


def test_a_socket_is_refused_quietly_while_redis_is_away(owner, settings, tmp_path):
    settings.REDIS_URL = f"unix://{tmp_path}/x"
    assert not is_accepted(browser_of(owner))


def test_a_page_gets_a_frame_without_the_events_of_the_api(session, owner):
    agent, asked = begin(session), {"organization": "acme", "session": str(session.pk)}

    @async_to_sync
    async def next_frame(browser):
        live = socket(browser)
        await live.connect(WAIT)
        await live.send_json_to(asked)
        while "viewers:" not in await live.receive_from(WAIT):
            pass
        await sync_to_async(agent.says)("News")
        while "News" not in (text := await live.receive_from(WAIT)):
            pass
        await live.disconnect(timeout=WAIT)
        return json.loads(text)

    frame = next_frame(browser_of(owner))
    assert frame["type"] == "entries"
    assert "events" not in frame


@pytest.mark.parametrize("appends", [True, False], ids=["today's page", "an older page"])
def test_words_are_appended_only_for_a_page_that_can_append(appends, session, owner):
    agent = begin(session)
    agent.says("Some words")
    asked = {"organization": "acme", "session": str(session.pk)}

    @async_to_sync
    async def next_frame(browser):
        live = socket(browser)
        await live.connect(WAIT)
        await live.send_json_to(asked | {"appends": True} if appends else asked)
        while "viewers:" not in await live.receive_from(WAIT):
            pass
        await sync_to_async(agent.says)(" and more")
        while "and more" not in (text := await live.receive_from(WAIT)):
            pass
        await live.disconnect(timeout=WAIT)
        return json.loads(text)

    frame = next_frame(browser_of(owner))
    assert ("append" in frame) == appends
    assert ("Some words and more" in frame.get("html", "")) != appends


def test_a_socket_with_too_many_frames_waiting_is_closed(task, owner, monkeypatch):
    monkeypatch.setattr("tasks.core.consumers.MOST_WAITING_BYTES", 100)

    def flood():
        # The first makes the socket wait for this thread, to check access.
        for _ in range(20):
            publish_topic(task, task.key)

    closed = watch(browser_of(owner), {"organization": "acme"}, then=flood)
    assert closed == {"type": "websocket.close"}


def test_removal_closes_the_socket(owner, teammate):
    def remove():
        remove_member(teammate.memberships.get(), by=owner)

    assert watch(browser_of(teammate), {"organization": "acme"}, then=remove)["code"] == FORBIDDEN


def test_a_socket_closes_although_the_word_of_a_removal_was_lost(teammate, monkeypatch):
    monkeypatch.setattr("tasks.core.consumers.TICK_SECONDS", 0.05)
    closed = watch(
        browser_of(teammate), {"organization": "acme"}, then=teammate.memberships.all().delete
    )
    assert closed["code"] == FORBIDDEN


def test_signing_out_closes_the_socket(owner):
    browser = browser_of(owner)
    closed = watch(browser, {"organization": "acme"}, then=lambda: browser.post("/sign-out/"))
    assert closed["code"] == FORBIDDEN


def test_a_viewer_hears_of_another_who_arrives(task, session, owner, teammate):
    @async_to_sync
    async def topics_heard(browser):
        live, topics = socket(browser), []
        await live.connect(WAIT)
        await live.send_json_to({"organization": "acme", "session": str(session.pk)})
        while "end" not in topics:
            topics.append((await live.receive_json_from(WAIT)).get("topic"))
            if topics[-1] == f"viewers:{task.pk}" and topics.count(topics[-1]) == 1:
                await sync_to_async(viewers.arrive)(task, teammate, "another")
                await sync_to_async(publish_topic)(task, "end")
        await live.disconnect(timeout=WAIT)
        return topics

    # The first arrival is the viewer's own.
    assert topics_heard(browser_of(owner)).count(f"viewers:{task.pk}") == 2
