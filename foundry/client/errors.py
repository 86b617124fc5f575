class Failure(Exception):
    """Ends the command. Its message is the one line that the person sees."""


class Unreachable(Failure):
    """The server did not answer, and may do so later."""


class Refused(Failure):
    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status
