import time


def until(probe, what="the condition", seconds=60):
    """Return the first true value of `probe()`."""
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, f"Waited {seconds} s for {what}."
        time.sleep(0.02)
    return found
