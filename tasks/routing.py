"""Registers the WebSocket consumers."""

from typing import Any

from django.urls import path

from tasks.pages.consumer import LiveConsumer
from tasks.terminal.consumer import TerminalConsumer

# Typed as Any, because the annotations of Django's `path` accept only views.
CONSUMERS: dict[str, Any] = {
    "live/": LiveConsumer.as_asgi(),
    "tasks/<uuid:task_id>/terminal/": TerminalConsumer.as_asgi(),
}
urlpatterns: list[Any] = [path(route, consumer) for route, consumer in CONSUMERS.items()]
