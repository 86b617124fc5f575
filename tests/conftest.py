import gc
import shutil

import pytest

# These hold assertions that several suites share.
pytest.register_assert_rewrite(
    "tests.support.command_line",
    "tests.support.main_job",
    "tests.support.site",
    "tests.support.strict_project",
)

pytest_plugins = [
    "tests.support.databases",
    "tests.support.docker_providers",
    "tests.support.emulator",
    "tests.support.frames",
    "tests.support.github.fixtures",
    "tests.support.model",
    "tests.support.people",
    "tests.support.s3",
    "tests.support.sandboxes",
    "tests.support.site",
    "tests.support.skips",
    "tests.support.stripe",
    "tests.support.tasks",
    "tests.support.valkey",
]

# Slow, so each runs only when named, as its own target in the Makefile does.
collect_ignore = ["browser", "docker", "fuzz", "live", "model", "package", "upgrade"]


def pytest_collection_finish():
    """What has been imported stays to the end, so the garbage collector need not visit it."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def free_memory(request, tmp_path_factory):
    """The Makefile may put temporary files in memory. There they stay only after a failure."""
    yield
    folder = tmp_path_factory.getbasetemp()
    if folder.is_relative_to("/dev/shm") and not request.session.testsfailed:
        shutil.rmtree(folder, ignore_errors=True)
