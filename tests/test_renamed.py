"""The hook for released names. tests/upgrade checks that the table misses none."""

import pydoc
import sys
import warnings
from datetime import timedelta
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from unittest import mock

import pytest
from django.utils import timezone
from django.utils.module_loading import import_string

from foundry.core import errors, events
from foundry.core.jobs import worker
from foundry.core.jobs.lease_grace import LeaseGrace
from foundry.core.models import Job
from foundry.renamed import RENAMED
from tasks.scheduling import work_queue

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def resolve(path):
    module, _, name = path.partition(":")
    return attrgetter(name)(import_module(module)) if name else import_module(module)


def test_every_released_name_leads_to_todays():
    for old, new in RENAMED.items():
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".* is deprecated. Use ")
            current = resolve(new) if new else None
        released = resolve(old)
        if ":" in old:
            assert released == current, old


def test_no_line_of_the_table_hides_a_module_that_exists():
    root = Path(errors.__file__).parents[2]
    paths = [root / old.replace(".", "/") for old in RENAMED if ":" not in old]
    files = [file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py")]
    assert [file for file in files if file.exists()] == []


def test_the_warning_names_the_new_place_and_points_at_the_caller(monkeypatch):
    monkeypatch.delitem(sys.modules, "tasks.actions.line", raising=False)
    import_module("tasks.actions")
    with pytest.deprecated_call() as caught:
        from tasks.actions.line import advance  # noqa: F401
    assert {warning.filename for warning in caught} == {__file__}
    assert [str(warning.message) for warning in caught] == [
        "tasks.actions.line is deprecated. Use tasks.scheduling.work_queue.",
        "tasks.actions.line.advance is deprecated. Use tasks.scheduling.work_queue.start_next.",
    ]


def test_a_name_that_was_renamed_in_its_module_warns():
    with pytest.deprecated_call(match="Use foundry.core.errors.USER_ERRORS"):
        assert errors.REFUSALS is errors.USER_ERRORS


def test_a_renamed_method_warns():
    grace = LeaseGrace(timedelta(seconds=1), timezone.now())
    with pytest.deprecated_call(match="LeaseGrace.expiry_cutoff"):
        assert grace.judge == grace.expiry_cutoff


@pytest.mark.parametrize("path", ["tasks.actions.line.nothing", "tasks.actions.nothing.at_all"])
def test_a_name_that_never_existed_is_still_an_error(path):
    with pytest.raises(ImportError):
        import_string(path)


def test_a_star_import_brings_the_released_names():
    found = {}
    exec("from tasks.actions.line import *", found)
    assert found["join_line"] is work_queue.enqueue_claim
    assert found["record_message"] is work_queue.record_message


def test_patching_a_released_name_reaches_the_code_and_is_undone():
    limit = work_queue.MOST_QUEUED
    with mock.patch("tasks.actions.line.LONGEST_LINE", 3):
        assert work_queue.MOST_QUEUED == 3
    assert limit == work_queue.MOST_QUEUED


@pytest.mark.django_db
def test_a_released_path_in_the_settings_handles_its_event(settings):
    settings.FOUNDRY_EVENT_HANDLERS = {"left": ["tasks.lifecycle.room.request_sharing"]}
    events.emit("left")
    assert Job.objects.get().name == "tasks.share_room"


def test_a_hint_that_the_release_left_in_redis_finds_its_function():
    # This is how django-q2 looks it up.
    assert pydoc.locate("foundry.core.jobs.working.look") is worker.run_next_job


def test_importing_a_released_module_leaves_todays_alone(monkeypatch):
    monkeypatch.delitem(sys.modules, "tasks.api.files", raising=False)
    import_module("tasks.api.files")
    assert import_module("tasks.api").review is import_module("tasks.review.api")


def test_pytest_can_patch_a_released_name_twice_and_undo_both():
    limit, released = work_queue.MOST_QUEUED, import_module("tasks.actions.line")
    with pytest.MonkeyPatch.context() as outer:
        outer.setattr(released, "LONGEST_LINE", 3)
        with pytest.MonkeyPatch.context() as inner:
            inner.setattr(released, "LONGEST_LINE", 4)
        assert work_queue.MOST_QUEUED == 3
    assert limit == work_queue.MOST_QUEUED
