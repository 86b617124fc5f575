from tests.tasks.workspace.conftest import origin, start, work  # noqa: F401
