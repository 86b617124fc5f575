"""Named events, with which an app starts work in a higher app without importing it."""

from typing import Any

from django.conf import settings
from django.utils.module_loading import import_string


def emit(name: str, *args: Any) -> None:
    """Call the event's handlers now, inside the caller's transaction."""
    for handler in settings.FOUNDRY_EVENT_HANDLERS[name]:
        import_string(handler)(*args)
