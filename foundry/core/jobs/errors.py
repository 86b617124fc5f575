class JobFailed(Exception):
    """Gives up at once. The message is shown to the person."""


class RetryLater(Exception):
    """Frees the worker and uses no attempt. The job stays at the front of its key."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"Continues in {seconds:g} s.")
        self.seconds = seconds


class Misuse(JobFailed):
    """A mistake in the calling code, which no retry would mend."""


# These pass through a job's own `except Exception`.


class LeaseLost(BaseException):
    """Another worker has taken the job over."""


class Cancelled(BaseException):
    """Somebody has cancelled the job."""


class OutOfTime(BaseException):
    """The job has run for longer than its lane allows."""
