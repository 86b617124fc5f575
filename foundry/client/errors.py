from collections.abc import Iterator
from contextlib import contextmanager


class Failure(Exception):
    """Ends the command. Its message is the one line that the person sees."""


class Unreachable(Failure):
    """The server did not answer, and may do so later."""


class Refused(Failure):
    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


@contextmanager
def if_missing(failure: Exception) -> Iterator[None]:
    """Raise `failure` in place of a 404, whose own words do not say what is missing."""
    try:
        yield
    except Refused as refusal:
        if refusal.status != 404:
            raise
        raise failure from None
