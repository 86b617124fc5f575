from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode, urlsplit

from django.conf import settings
from django.contrib.auth.middleware import LoginRequiredMiddleware
from django.core.exceptions import RequestDataTooBig
from django.http import HttpRequest, HttpResponse, HttpResponseBase, HttpResponseRedirect
from django.middleware.csrf import get_token
from django.shortcuts import render, resolve_url
from django.utils.deprecation import MiddlewareMixin
from django.utils.http import url_has_allowed_host_and_scheme
from django.views import defaults
from django_htmx.http import HttpResponseClientRedirect

from foundry.core.errors import USER_ERRORS, explain, status_of

POLICY = (
    "default-src 'self'; img-src 'self' data: blob:; object-src 'none'; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'self'"
)
SIGNED_OUT = "Your sign-in has run out. Sign in, then try again."
EXPIRED = "This page had expired, so nothing was changed. Try again."
SOMEBODY_ELSE = (
    "Somebody else has signed in with this browser since the page was opened, so nothing was "
    "changed. Sign in as yourself in another tab and try again, or reload to go on as them."
)


class ContentSecurityPolicyMiddleware(MiddlewareMixin):
    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        # Pages frame previews, and the form that signs in may be redirected to one.
        places = f"'self' *.{settings.FOUNDRY_PREVIEW_DOMAIN}:*"
        policy = POLICY.replace("form-action 'self'", f"form-action {places}; frame-src {places}")
        response.headers.setdefault("Content-Security-Policy", policy)
        return response


class SignInRequiredMiddleware(LoginRequiredMiddleware):
    """Every view needs a signed-in user unless it is marked `login_not_required`."""

    def handle_no_permission(  # type: ignore[override]
        self, request: HttpRequest, view_func: Callable[..., Any]
    ) -> HttpResponseBase:
        return _to_sign_in(request)


class SamePersonMiddleware(MiddlewareMixin):
    """Refuses a request from a page that was loaded before another person signed in."""

    def process_view(
        self, request: HttpRequest, view: Callable[..., Any], *_: Any
    ) -> HttpResponse | None:
        if request.method != "POST" or getattr(view, "csrf_exempt", False):
            return None
        shown_to = request.headers.get("Foundry-User") or request.POST.get("shown_to")
        if shown_to and request.user.is_authenticated and shown_to != str(request.user.pk):
            return refusal(request, SOMEBODY_ELSE, 409)
        return None


def csrf_failure(request: HttpRequest, reason: str = "") -> HttpResponseBase:
    """Explain a CSRF failure. If the browser has also lost its session, ask the user to sign in."""
    view = request.resolver_match and request.resolver_match.func
    if not request.user.is_authenticated and getattr(view, "login_required", True):
        return _to_sign_in(request)
    # Sets the cookie if it is missing, so that sending again works.
    get_token(request)
    if "HX-Request" in request.headers:
        return refusal(request, EXPIRED, 403)
    return render(request, "403_csrf.html", {"page": _place_of(request)}, status=403)


def _to_sign_in(request: HttpRequest) -> HttpResponseBase:
    url = resolve_url(settings.LOGIN_URL)
    if place := _place_of(request):
        url += f"?{urlencode({'next': place}, safe='/')}"
    if "HX-Request" in request.headers or "HX-History-Restore-Request" in request.headers:
        # A plain redirect would put the sign-in page inside one pane.
        text = "text/plain; charset=utf-8"
        return HttpResponseClientRedirect(url, content=SIGNED_OUT, content_type=text, status=401)
    return HttpResponseRedirect(url)


def _place_of(request: HttpRequest) -> str:
    """The URL of the page to return to after sign-in. A pane's or a button's URL is not a page."""
    headers, is_reading = request.headers, request.method in ("GET", "HEAD")
    if "HX-Request" in headers:
        is_page = is_reading and "HX-Boosted" in headers
    else:
        is_page = is_reading or "Referer" not in headers
    if is_page:
        return request.get_full_path()
    url = headers.get("HX-Current-URL") or headers.get("Referer", "")
    hosts = {request.get_host(), urlsplit(settings.FOUNDRY_URL).netloc}
    if not url_has_allowed_host_and_scheme(url, hosts):
        return ""
    return urlsplit(url)._replace(scheme="", netloc="").geturl()


class RefusalMiddleware(MiddlewareMixin):
    """Shows an action's refusal: as text for the page's toast, else as a page of its own."""

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        if not isinstance(error, USER_ERRORS):
            return None
        return refusal(request, explain(error), status_of(error))


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    """Explain an oversized form. The CSRF check raises that error, so no middleware sees it."""
    if not isinstance(exception, RequestDataTooBig):
        return defaults.bad_request(request, exception)
    # Not 400, because a page treats that as its form coming back with field errors.
    largest = settings.DATA_UPLOAD_MAX_MEMORY_SIZE / 2**20
    return refusal(request, f"That is too much text: a form takes {largest:g} MB at most.", 413)


def refusal(request: HttpRequest, reason: str, status: int) -> HttpResponse:
    if "HX-Request" in request.headers:
        return HttpResponse(reason, content_type="text/plain; charset=utf-8", status=status)
    return render(request, "refused.html", {"reason": reason}, status=status)
