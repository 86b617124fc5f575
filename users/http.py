import re
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from django.conf import settings
from django.forms import BaseForm
from django.http import HttpRequest, HttpResponse, QueryDict
from django.shortcuts import redirect
from django.utils.http import url_has_allowed_host_and_scheme
from django_htmx.http import HttpResponseClientRedirect
from django_htmx.middleware import HtmxDetails

from foundry.core.errors import USER_ERRORS, explain
from users.models import ApiToken, User


class AuthenticatedRequest(HttpRequest):
    """What a view or an API call receives once sign-in has been checked. For annotations only."""

    user: User
    htmx: HtmxDetails


class TokenRequest(AuthenticatedRequest):
    auth: ApiToken


def posted(request: HttpRequest) -> QueryDict | None:
    """The data to bind a form to. Unlike `request.POST or None`, an empty post counts."""
    return request.POST if request.method == "POST" else None


def next_url(request: HttpRequest) -> str:
    """Where `?next=` asks to go afterwards, if that is on this site."""
    url = request.GET.get("next", "")
    is_safe = url.startswith("/") and url_has_allowed_host_and_scheme(url, allowed_hosts=None)
    return url if is_safe and url.isprintable() else ""


def redirect_with_full_load(request: AuthenticatedRequest, url: str) -> HttpResponse:
    """Redirect with a whole page load, for a change that reaches the sidebar or the socket."""
    return HttpResponseClientRedirect(url) if request.htmx else redirect(url)


def address_of(request: HttpRequest) -> str:
    """Who is calling, for rate limits. Each trusted proxy vouches for the hop before itself."""
    hops = request.headers.get("X-Forwarded-For", "").split(",")
    address = _address(request.META.get("REMOTE_ADDR", ""))
    while hops and address and any(address in each for each in settings.FOUNDRY_TRUSTED_PROXIES):
        if (earlier := _address(hops.pop())) is None:
            break
        address = earlier
    if isinstance(address, IPv6Address):
        # Use the /64 network, because one IPv6 subscriber can choose any address in it.
        return str(ip_network((int(address), 64), strict=False) if int(address) >> 64 else address)
    return str(address or "")


def _address(written: str) -> IPv4Address | IPv6Address | None:
    # Some proxies add the port.
    written = re.sub(r"^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$", r"\1\2", written.strip())
    try:
        address = ip_address(written.partition("%")[0])
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def status_for(*forms: BaseForm) -> int:
    return 400 if any(form.errors for form in forms) else 200


@contextmanager
def refusals_on(form: BaseForm, field: str | None = None) -> Iterator[None]:
    """Show an action's refusal on the form, so that what was typed is kept."""
    try:
        yield
    except USER_ERRORS as refusal:
        form.add_error(field, explain(refusal))
