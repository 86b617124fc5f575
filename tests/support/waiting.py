import time


def until(probe, what="the condition", seconds=60, every=0.02):
    """Return the first true value of `probe()`."""
    began = time.monotonic()
    deadline = began + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, f"Waited {seconds} s for {what}."
        # A long wait must not take the processor from what is waited for.
        time.sleep(max(every, min((time.monotonic() - began) / 20, 0.1)))
    return found
