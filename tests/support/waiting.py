import time


def until(probe, what="the condition", seconds=60, every=0.02):
    """Return the first true value of `probe()`."""
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, f"Waited {seconds} s for {what}."
        time.sleep(every)
    return found
