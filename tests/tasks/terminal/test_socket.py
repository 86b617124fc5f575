"""The consumer, with a real sandbox behind it and the test as its browser and its worker."""

import asyncio
import json
import shutil
from contextlib import asynccontextmanager
from functools import wraps

import pytest
from asgiref.sync import async_to_sync, sync_to_async
from django.db.models.functions import Now

from foundry.core.models import Job
from organizations.actions.members import remove_member
from sandboxes import tools
from sandboxes.actions import stop_sandbox
from sandboxes.daemon import endpoint_of
from sandboxes.models import Sandbox
from sandboxes.providers.local import launching, provider
from tasks.core.consumers import FORBIDDEN
from tasks.operations.archive import archive_task
from tasks.operations.sleep import sleep_task
from tasks.workspace.sandbox_records import record_clone
from tests.support.jobs import drain
from tests.support.tasks import finish, play
from tests.tasks.pages.test_socket import WAIT, browser_of, is_accepted, socket

pytestmark = [pytest.mark.django_db(transaction=True), pytest.mark.usefixtures("valkey")]

work = sync_to_async(drain)


def awaited(test):
    return wraps(test)(lambda **fixtures: async_to_sync(test)(**fixtures))


class Tab:
    def __init__(self, communicator):
        self.communicator, self.heard = communicator, b""

    async def next(self):
        message = await self.communicator.receive_output(WAIT)
        self.heard += message.get("bytes") or message.get("text", "").encode()
        return json.loads(message["text"]) if message.get("text") else message

    async def state(self, state, text=""):
        while (frame := await self.next()).get("state") != state or text not in frame["text"]:
            assert frame.get("state") in (None, "waiting"), frame

    async def run(self, keys, until):
        await self.communicator.send_to(bytes_data=keys)
        while until not in self.heard:
            await self.next()

    async def close_code(self):
        while (frame := await self.next())["type"] != "websocket.close":
            pass
        return frame["code"]


@asynccontextmanager
async def tab_of(browser, task):
    communicator = socket(browser, f"/tasks/{task.pk}/terminal/")
    await communicator.connect(WAIT)
    yield Tab(communicator)
    await communicator.disconnect(timeout=WAIT)


@pytest.fixture
def browser(owner):
    return browser_of(owner)


@awaited
async def test_a_stopped_sandbox_is_woken_and_its_address_stays_here(browser, cloned, sandbox):
    await sync_to_async(stop_sandbox)(sandbox)
    async with tab_of(browser, cloned) as tab:
        await tab.state("waiting", "Waking the sandbox")
        await work()
        await tab.state("ready")
        await tab.run(b"echo up$((1+1))\n", b"up2")
        await sandbox.arefresh_from_db()
        endpoint = endpoint_of(sandbox)

        await sync_to_async(provider.LocalProvider().stop)(sandbox.provider_id)
        await tab.state("waiting", "Waking the sandbox")
        await work()
        await tab.state("ready")
        await tab.run(b"echo again$((1+1))\n", b"again2")
    assert endpoint.token.encode() not in tab.heard
    assert endpoint.address.removeprefix("http://").encode() not in tab.heard


@awaited
async def test_output_keeps_the_sandbox_awake_and_an_open_terminal_does_not_wake_it(
    browser, cloned, sandbox, owner
):
    async with tab_of(browser, cloned) as tab:
        await tab.state("ready")
        await tab.run(b"echo up$((1+1))\n", b"up2")
        in_use = Sandbox.objects.filter(pk=sandbox.pk, used_at__gt=Now())
        async with asyncio.timeout(WAIT):
            while not await in_use.aexists():  # noqa: ASYNC110
                await asyncio.sleep(0.02)

        await sync_to_async(sleep_task)(cloned, by=owner)
        await work()

        await tab.state("asleep")
    assert not await Job.objects.filter(name="tasks.wake").aexists()


@awaited
async def test_a_sandbox_that_will_not_wake_is_reported(browser, cloned, sandbox, monkeypatch):
    await sync_to_async(stop_sandbox)(sandbox)
    monkeypatch.setattr(launching, "SECONDS_TO_START", 0)
    async with tab_of(browser, cloned) as tab:
        await tab.state("waiting", "Waking the sandbox")
        await work()
        await tab.state("failed", "The sandbox did not start.")


@awaited
async def test_it_waits_for_the_clone_and_then_opens(browser, cloned):
    await cloned.sandboxes.aupdate(cloned=False)
    async with tab_of(browser, cloned) as tab:
        await tab.state("waiting", "no files yet")
        await sync_to_async(record_clone)(await cloned.sandboxes.aget(), base="main", taken="")
        await tab.state("ready")


def test_an_archived_task_says_so(browser, task, session, owner):
    play(session)
    finish(archive_task(task, by=owner))

    async def look():
        async with tab_of(browser, task) as tab:
            await tab.state("unavailable", "archived")

    async_to_sync(look)()


@pytest.mark.usefixtures("xterm")
def test_first_use_installs_xterm_in_view_and_can_be_tried_again(
    browser, task, session, settings, tmp_path, monkeypatch
):
    play(session)
    installed = tools.folder("xterm")
    (tmp_path / "taken").touch()
    settings.FOUNDRY_TOOLS = tmp_path / "taken"

    def download(name, draft, progress):
        progress("3 MB so far")
        shutil.copytree(installed, draft, dirs_exist_ok=True)

    async def look():
        async with tab_of(browser, task) as tab:
            await tab.state("waiting", "Installing the terminal")
            await work()
            await tab.state("failed", "FOUNDRY_TOOLS chooses another folder")
        settings.FOUNDRY_TOOLS = tmp_path
        monkeypatch.setattr(tools, "_download", download)
        async with tab_of(browser, task) as tab:
            await tab.state("waiting", "Installing the terminal")
            await work()
            await tab.state("waiting", "no files yet")
            assert b"3 MB so far" in tab.heard

    async_to_sync(look)()


@pytest.mark.parametrize("cause", ["removal", "signing out", "nonsense"])
def test_the_socket_closes_on(cause, task, owner, teammate, xterm):
    browser, membership = browser_of(teammate), teammate.memberships.get()

    async def be_closed():
        async with tab_of(browser, task) as tab:
            await tab.state("waiting")
            if cause == "removal":
                await sync_to_async(remove_member)(membership, by=owner)
            elif cause == "signing out":
                await sync_to_async(browser.post)("/sign-out/")
            else:
                await tab.communicator.send_to('{"type": "drawn", "size": -1}')
            return await tab.close_code()

    assert async_to_sync(be_closed)() == FORBIDDEN


def test_without_isolation_it_is_for_administrators(task, owner, teammate, set_isolation):
    set_isolation(False)
    path = f"/tasks/{task.pk}/terminal/"
    assert is_accepted(browser_of(owner), path)
    assert not is_accepted(browser_of(teammate), path)
