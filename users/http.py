from collections.abc import Iterator
from contextlib import contextmanager

from django.forms import BaseForm
from django.http import HttpRequest, HttpResponse, QueryDict
from django.shortcuts import redirect
from django.utils.http import url_has_allowed_host_and_scheme
from django_htmx.http import HttpResponseClientRedirect
from django_htmx.middleware import HtmxDetails

from foundry.core.errors import REFUSALS, explain
from users.models import User


class AuthenticatedRequest(HttpRequest):
    """What a view or an API call receives once sign-in has been checked. For annotations only."""

    user: User
    htmx: HtmxDetails


def posted(request: HttpRequest) -> QueryDict | None:
    """The data to bind a form to. Unlike `request.POST or None`, an empty post counts."""
    return request.POST if request.method == "POST" else None


def next_url(request: HttpRequest) -> str:
    """Where `?next=` asks to go afterwards, if that is on this site."""
    url = request.GET.get("next", "")
    is_safe = url.startswith("/") and url_has_allowed_host_and_scheme(url, allowed_hosts=None)
    return url if is_safe and url.isprintable() else ""


def load_afresh(request: AuthenticatedRequest, url: str) -> HttpResponse:
    """Redirect with a whole page load, for a change that reaches the sidebar or the socket."""
    return HttpResponseClientRedirect(url) if request.htmx else redirect(url)


def address_of(request: HttpRequest) -> str:
    return str(request.META.get("REMOTE_ADDR", ""))[:64]


def status_for(*forms: BaseForm) -> int:
    return 400 if any(form.errors for form in forms) else 200


@contextmanager
def refusals_on(form: BaseForm, field: str | None = None) -> Iterator[None]:
    """Show an action's refusal on the form, so that what was typed is kept."""
    try:
        yield
    except REFUSALS as refusal:
        form.add_error(field, explain(refusal))
