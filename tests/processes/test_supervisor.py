"""The supervisor is told the time, so these tests need not wait for it."""

import signal
import sys
import threading

import pytest

from foundry.processes import forking, supervisor


@pytest.fixture
def make_child(tmp_path):
    made = []
    with (tmp_path / "lock").open("w") as lock:

        def make(*command, **options):
            made.append(supervisor.Child("test", list(command), lock=lock.fileno(), **options))
            return made[-1]

        yield make
        for child in made:
            child.stop()


def crash(child, after=0):
    """Let the child run for `after` seconds and end. Returns the pause that follows."""
    started = child.start_at
    child.check(started - 0.01)
    assert child.process is None
    child.check(started)
    child.process.wait()
    child.check(started + after)
    return child.start_at - started - after


def test_restarts_back_off_until_a_run_is_stable(make_child):
    child = make_child("false")
    assert [crash(child) for _ in range(9)] == [0.25, 0.5, 1, 2, 4, 8, 16, 30, 30]
    assert crash(child, after=60) == 0.25


@pytest.mark.parametrize("responds", [True, False])
def test_only_a_process_that_stops_responding_is_replaced(make_child, responds):
    child = make_child("sleep", "600", responds=lambda: responds)
    child.check(0)
    first = child.process
    for now in range(60):
        child.check(now)
    assert child.process is first
    child.check(60)
    child.check(61)
    assert (child.process is first, first.poll() is None) == (responds, responds)
    assert child.process.poll() is None


def test_a_sleep_of_the_machine_is_not_taken_for_a_hang(make_child):
    child = make_child("sleep", "600", responds=lambda: False)
    child.check(0)
    first = child.process
    child.check(8 * 3600)
    assert (child.process, first.poll()) == (first, None)


@pytest.mark.parametrize(
    ("main", "status"),
    [
        (lambda: None, 0),
        (lambda: sys.exit(3), 3),
        (lambda: sys.exit("A message"), 1),
        (lambda: 1 / 0, 1),
        (lambda: signal.raise_signal(signal.SIGTERM), -signal.SIGTERM),
    ],
)
def test_a_fork_ends_as_a_program_would(main, status):
    assert forking.Fork(main).wait(60) == status


def test_a_process_with_threads_is_not_forked(make_child):
    child = make_child("true", in_fork=lambda: sys.exit(3))
    thread = threading.Thread(target=child.check, args=[0])
    thread.start()
    thread.join()
    assert child.process.wait() == 0
