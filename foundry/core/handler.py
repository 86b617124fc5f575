"""Django's ASGI handler, for a site whose views and middleware are all synchronous.

Django's own starts a thread for each request, keeps it until the response ends, and crosses to it
for each step of each middleware. This one crosses once, to a thread that it uses again.
"""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager
from typing import IO, Any

from asgiref.sync import ThreadSensitiveContext, sync_to_async
from django.core import signals
from django.core.exceptions import RequestAborted
from django.core.handlers.asgi import ASGIHandler, get_script_prefix
from django.db import close_old_connections, connections
from django.http import FileResponse, HttpResponseBase
from django.urls import set_script_prefix

# Views share one interpreter lock, so more at once would finish no sooner.
VIEWS_AT_ONCE = 8
# A view that takes longer is probably waiting, as for a sandbox, and stops counting.
SLOW_VIEW_SECONDS = 0.5


class Threads:
    """Lends threads. Up to `VIEWS_AT_ONCE` idle ones are kept, with their SQLite connections."""

    def __init__(self) -> None:
        self._idle: list[ThreadPoolExecutor] = []
        self._places = asyncio.Semaphore(VIEWS_AT_ONCE)

    @asynccontextmanager
    async def place(self) -> AsyncIterator[None]:
        """Wait until fewer than `VIEWS_AT_ONCE` quick views run."""
        await self._places.acquire()
        is_held = True

        def release() -> None:
            nonlocal is_held
            if is_held:
                is_held = False
                self._places.release()

        timer = asyncio.get_running_loop().call_later(SLOW_VIEW_SECONDS, release)
        try:
            yield
        finally:
            timer.cancel()
            release()

    @asynccontextmanager
    async def borrowed(self) -> AsyncIterator[None]:
        """Within this block, `sync_to_async` runs everything on one thread."""
        thread = self._idle.pop() if self._idle else ThreadPoolExecutor(1, "request")
        is_reusable = False
        try:
            async with ThreadSensitiveContext(executor=thread):
                yield
            # After an error or a cancellation it may still be busy.
            is_reusable = len(self._idle) < VIEWS_AT_ONCE
        finally:
            if is_reusable:
                self._idle.append(thread)
            else:
                thread.submit(connections.close_all)
                thread.shutdown(wait=False)


class Handler(ASGIHandler):
    def __init__(self) -> None:
        self.load_middleware(is_async=False)
        self.threads = Threads()

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        try:
            body = await self.read_body(receive)
        except RequestAborted:
            return
        with body:
            async with AsyncExitStack() as thread:
                async with self.threads.place():
                    await thread.enter_async_context(self.threads.borrowed())
                    response = await sync_to_async(self._respond)(scope, body)
                if _is_download(response):
                    thread.push_async_callback(sync_to_async(_end_download), response)
                    await self._stream(response, receive, send)
                    return
        if response.streaming:
            await self._stream(response, receive, send)
        else:
            await self.send_response(response, send)

    def _respond(self, scope: Any, body: IO[bytes]) -> HttpResponseBase:
        set_script_prefix(get_script_prefix(scope))
        signals.request_started.send(sender=self.__class__, scope=scope)
        request, refusal = self.create_request(scope, body)
        response = self.get_response(request) if request else refusal
        assert response is not None
        if isinstance(response, FileResponse):
            response.block_size = self.chunk_size
        if _is_download(response):
            # It may take long, and most read nothing more from the database.
            close_old_connections()
        else:
            response.close()
        return response

    async def _stream(self, response: Any, receive: Any, send: Any) -> None:
        """Send the response until it ends, or the client leaves."""
        sending = asyncio.create_task(self.send_response(response, send))
        leaving = asyncio.create_task(receive())
        try:
            await asyncio.wait([sending, leaving], return_when=asyncio.FIRST_COMPLETED)
        finally:
            leaving.cancel()
            sending.cancel()
            await asyncio.wait([sending])
            # Django leaves a generator that was stopped between two parts to the garbage collector.
            if close := getattr(response._iterator, "aclose", None):
                await close()
        if not sending.cancelled():
            sending.result()


def _is_download(response: HttpResponseBase) -> bool:
    """Whether synchronous code makes its parts. It may hold a cursor, so it keeps its thread."""
    return response.streaming and not getattr(response, "is_async", False)


def _end_download(response: HttpResponseBase) -> None:
    response.close()
    # A cursor that was left half read would pin SQLite's connection to an old state.
    connections.close_all()
