"""Keeps sibling names, such as previews', from setting Foundry's cookies.

Over HTTPS each cookie travels with the prefix `__Host-`, which browsers let no other host set. The
prefix is added and removed here, so the rest of Foundry knows a cookie by one name.
"""

from collections.abc import Callable
from http.cookies import SimpleCookie

from django.conf import settings
from django.http import HttpRequest, HttpResponseBase, parse_cookie

from foundry.core.sessions import predates_prefix

PREFIX = "__Host-"


def prefixed_in(header: str) -> dict[str, str]:
    """The cookies that have the prefix, under their names without it.

    Django alone would take a name that begins with a no-break space for one with the prefix.
    Browsers do not, and so let any sibling set it.
    """
    return parse_cookie(";".join(_after(PREFIX, header)))


def own_cookies(header: str) -> dict[str, str]:
    """Those in a Cookie header that Foundry goes by. This may read the database."""
    if not settings.SESSION_COOKIE_SECURE:
        return parse_cookie(header)
    return prefixed_in(header) | _inherited(header)


class HostCookiesMiddleware:
    def __init__(self, get_response: Callable[[HttpRequest], HttpResponseBase]) -> None:
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponseBase:
        if not settings.SESSION_COOKIE_SECURE:
            return self.get_response(request)
        header = request.headers.get("Cookie", "")
        inherited = _inherited(header)
        request.COOKIES = prefixed_in(header) | inherited
        response = self.get_response(request)
        for name in inherited.keys() - response.cookies.keys():
            is_session = name == settings.SESSION_COOKIE_NAME
            age = settings.SESSION_COOKIE_AGE if is_session else settings.CSRF_COOKIE_AGE
            response.set_cookie(name, inherited[name], age, httponly=is_session, samesite="Lax")
        response.cookies = _with_prefix(response.cookies, header)
        return response


def _with_prefix(cookies: SimpleCookie, header: str) -> SimpleCookie:
    renamed = SimpleCookie()
    for name, cookie in cookies.items():
        # A tab that has been open since before the prefix reads its token under the plain name.
        is_read_plain = name == settings.CSRF_COOKIE_NAME and _after(f"{name}=", header)
        for each in [PREFIX + name, name] if is_read_plain else [PREFIX + name]:
            renamed[each] = cookie.value
            renamed[each].update(cookie)
            renamed[each]["secure"] = True
    return renamed


def _inherited(header: str) -> dict[str, str]:
    """The cookies without the prefix, in a browser that signed in before there was one.

    A sibling name may have set them. So they count only until the browser has one with the prefix,
    which it gets with its first page and keeps after signing out.
    """
    session, csrf = settings.SESSION_COOKIE_NAME, settings.CSRF_COOKIE_NAME
    if prefixed_in(header).keys() & {session, csrf}:
        return {}
    sent = {name: set(_after(f"{name}=", header)) for name in (session, csrf)}
    # Of two with one name, nothing tells which is Foundry's.
    found = {name: values.pop() for name, values in sent.items() if len(values) == 1}
    return found if session in found and predates_prefix(found[session]) else {}


def _after(start: str, header: str) -> list[str]:
    """What follows `start` in each of the header's pairs that begin with it."""
    pairs = (pair.lstrip(" ") for pair in header.split(";"))
    return [pair.removeprefix(start) for pair in pairs if pair.startswith(start)]
