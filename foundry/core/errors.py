"""The exceptions with which actions refuse a request. Their messages are written for the user.

`ValidationError` is bad input, `Conflict` a request that the current state rules out, and
`PermissionDenied` a missing role. Pages and the API turn all three into a 4xx.
"""

from django.core.exceptions import PermissionDenied, ValidationError

USER_ERRORS = (ValidationError, PermissionDenied)


class Conflict(ValidationError):
    pass


def explain(error: Exception) -> str:
    return " ".join(error.messages) if isinstance(error, ValidationError) else str(error)


def status_of(refusal: Exception) -> int:
    if isinstance(refusal, PermissionDenied):
        return 403
    return 409 if isinstance(refusal, Conflict) else 400
