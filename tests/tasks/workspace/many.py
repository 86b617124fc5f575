import os

from tasks.lifecycle.actions import unarchive_task
from tasks.operations.archive import archive_task
from tests.support.jobs import drain

# Each takes seconds.
TASKS = int(os.environ.get("FOUNDRY_TEST_TASKS", "5"))


def archive_many(start, *, then):
    """Run and archive many tasks, call `then`, and see that their work can still be had."""
    archived = []
    for number in range(TASKS):
        archived.append(work := start())
        work.finish(f"echo {number} >number")
        assert work.do(archive_task).error == ""
    then()
    for number in (0, TASKS - 1):
        unarchive_task(archived[number].task, by=archived[number].task.owner)
        drain()
        assert archived[number].run("cat number") == str(number)
