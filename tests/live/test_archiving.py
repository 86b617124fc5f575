from pathlib import Path

import pytest

from sandboxes.providers.local.processes import live_marks
from sandboxes.providers.local.provider import disk_of
from tasks.models import TaskSandbox
from tests.tasks.workspace.conftest import origin, start  # noqa: F401
from tests.tasks.workspace.many import TASKS, archive_many


@pytest.mark.timeout(20 * 60)
def test_archived_tasks_leave_no_folder_or_process(start, settings):  # noqa: F811
    def nothing_is_left():
        assert list(Path(settings.FOUNDRY_HOME, "sandboxes").iterdir()) == []
        ids = TaskSandbox.objects.values_list("sandbox__provider_id", flat=True)
        assert len(ids) == TASKS
        assert not live_marks() & {disk_of(each).mark for each in ids}

    archive_many(start, then=nothing_is_left)
