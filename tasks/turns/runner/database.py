"""The runner's one database thread, and its one connection."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from asgiref.sync import sync_to_async
from django.db import Error, connection

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


async def in_database(
    function: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """Unlike Channels' wrapper this keeps the connection, as there are many commits a second."""

    def call() -> Result:
        try:
            return function(*args, **kwargs)
        except Error:
            connection.close()
            raise

    return await sync_to_async(call)()
