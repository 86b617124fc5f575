class JobFailed(Exception):
    """Fails the job at once, without a retry. The message is shown to the user."""


class RetryLater(Exception):
    """Runs the job again later, without using an attempt. It stays at the front of its key."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"Continues in {seconds:g} s.")
        self.seconds = seconds


class Misuse(JobFailed):
    """A mistake in the calling code, which no retry would fix."""


# These are not `Exception`s, so that a job's own `except Exception` cannot swallow them.


class LeaseLost(BaseException):
    """Another worker has taken the job over."""


class Cancelled(BaseException):
    """Somebody has cancelled the job."""


class OutOfTime(BaseException):
    """The job has run for longer than its lane allows."""
