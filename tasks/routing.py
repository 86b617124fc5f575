from typing import Any

from django.urls import path

from tasks.pages.consumer import LiveConsumer
from tasks.terminal.consumer import TerminalConsumer

# Channels routes with Django's `path`, whose annotations know only of views.
CONSUMERS: dict[str, Any] = {
    "live/": LiveConsumer.as_asgi(),
    "tasks/<uuid:task_id>/terminal/": TerminalConsumer.as_asgi(),
}
urlpatterns: list[Any] = [path(route, consumer) for route, consumer in CONSUMERS.items()]
