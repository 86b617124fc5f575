import pytest
from django.utils.module_loading import import_string

from foundry.core.events import emit


def note(heard):
    heard.append("heard")


def test_every_handler_hears_its_event_and_an_unknown_one_is_an_error(settings):
    settings.FOUNDRY_EVENT_HANDLERS = {"thing.done": [f"{__name__}.note"] * 2}
    emit("thing.done", heard := [])
    assert heard == ["heard", "heard"]
    with pytest.raises(KeyError):
        emit("thing.dnoe", heard)


def test_every_handler_in_the_table_exists(settings):
    handlers = [name for names in settings.FOUNDRY_EVENT_HANDLERS.values() for name in names]
    assert handlers
    assert all(callable(import_string(name)) for name in handlers)
