from sandboxes.installation import installation_id
from tests.support.docker_providers import traces
from tests.tasks.workspace.conftest import origin, start  # noqa: F401
from tests.tasks.workspace.many import archive_many


def test_archived_tasks_leave_no_container_or_volume(on_docker, engine, start):  # noqa: F811
    def nothing_is_left():
        assert traces(engine, installation_id()) == []

    archive_many(start, then=nothing_is_left)
