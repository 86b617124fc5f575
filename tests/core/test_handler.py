"""Which threads serve requests."""

import asyncio
import threading

import pytest
from channels.testing import HttpCommunicator
from django.contrib.auth.decorators import login_not_required
from django.http import HttpResponse
from django.urls import path

from foundry.core import handler
from foundry.core.streaming import StreamedResponse

pytestmark = [pytest.mark.urls(__name__), pytest.mark.django_db(transaction=True)]

released = threading.Event()
VIEWS = {
    "thread": lambda request: HttpResponse(threading.get_native_id()),
    "wait": lambda request: HttpResponse(released.wait(30)),
    "release": lambda request: HttpResponse(released.set()),
    "download": lambda request: StreamedResponse(f"{threading.get_native_id()} " for _ in "abc"),
}
urlpatterns = [path(name, login_not_required(view)) for name, view in VIEWS.items()]


async def get(application, name):
    client = HttpCommunicator(application, "GET", f"/{name}", headers=[(b"host", b"127.0.0.1")])
    await client.send_input({"type": "http.request"})
    assert (await client.receive_output(60))["status"] == 200
    parts = [await client.receive_output(60)]
    while parts[-1].get("more_body"):
        parts.append(await client.receive_output(60))
    await client.wait(60)
    return b"".join(part.get("body", b"") for part in parts).decode()


def test_requests_and_the_parts_of_a_download_use_one_thread_again():
    async def ask(application):
        return [await get(application, name) for name in ("thread", "download", "thread")]

    threads = " ".join(asyncio.run(ask(handler.Handler()))).split()
    assert threads == threads[:1] * 5


def test_views_that_wait_keep_no_other_waiting(monkeypatch):
    monkeypatch.setattr(handler, "SLOW_VIEW_SECONDS", 0.01)
    names = ["wait"] * 2 * handler.VIEWS_AT_ONCE + ["release"]

    async def ask(application):
        return await asyncio.gather(*(get(application, name) for name in names))

    assert set(asyncio.run(ask(handler.Handler()))[:-1]) == {"True"}
