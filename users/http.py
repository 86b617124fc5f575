from django.http import HttpRequest
from django_htmx.middleware import HtmxDetails

from users.models import User


class AuthenticatedRequest(HttpRequest):
    """What a view or an API call receives once sign-in has been checked. For annotations only."""

    user: User
    htmx: HtmxDetails
