from tasks.actions.operations import archive_task
from tasks.lifecycle.actions import unarchive_task
from tests.support.jobs import drain


def archive_many(start, count, *, then):
    """Run and archive `count` tasks, call `then`, and see that their work can still be had."""
    archived = []
    for number in range(count):
        archived.append(work := start())
        work.finish(f"echo {number} >number")
        assert work.do(archive_task).error == ""
    then()
    for number in (0, count - 1):
        unarchive_task(archived[number].task, by=archived[number].task.owner)
        drain()
        assert archived[number].run("cat number") == str(number)
