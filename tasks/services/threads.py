"""Lets the web process call a sandbox without holding up its work for other tasks."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar
from uuid import UUID
from weakref import WeakValueDictionary

from asgiref.sync import sync_to_async
from django.db import connections

Result = TypeVar("Result")

_threads: WeakValueDictionary[UUID, ThreadPoolExecutor] = WeakValueDictionary()


async def in_thread_of(task_id: UUID, work: Callable[[], Result]) -> Result:
    """Run work that may wait on the task's sandbox. A frozen one then takes one thread, its own."""
    thread = _threads[task_id] = _threads.get(task_id) or ThreadPoolExecutor(1, "sandbox")

    # The thread is the task's for as long as it has work, even if that work's caller has left.
    def run(_kept: ThreadPoolExecutor) -> Result:
        try:
            return work()
        finally:
            connections.close_all()

    return await sync_to_async(run, thread_sensitive=False, executor=thread)(thread)
