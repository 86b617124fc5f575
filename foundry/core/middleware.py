from collections.abc import Callable
from typing import Any

from django.conf import settings
from django.contrib.auth.middleware import LoginRequiredMiddleware
from django.core.exceptions import RequestDataTooBig
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import render, resolve_url
from django.utils.deprecation import MiddlewareMixin
from django.views import defaults
from django_htmx.http import HttpResponseClientRedirect

from foundry.core.errors import REFUSALS, explain, status_of

POLICY = (
    "default-src 'self'; img-src 'self' data: blob:; object-src 'none'; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'self'"
)


class ContentSecurityPolicyMiddleware(MiddlewareMixin):
    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        response.headers.setdefault("Content-Security-Policy", POLICY)
        return response


class SignInRequiredMiddleware(LoginRequiredMiddleware):
    """Every view needs a signed-in user unless it is marked `login_not_required`."""

    def handle_no_permission(  # type: ignore[override]
        self, request: HttpRequest, view_func: Callable[..., Any]
    ) -> HttpResponseBase:
        if "HX-Request" in request.headers:
            # A plain redirect would put the sign-in page inside one pane.
            return HttpResponseClientRedirect(resolve_url(settings.LOGIN_URL), status=401)
        return super().handle_no_permission(request, view_func)


class RefusalMiddleware(MiddlewareMixin):
    """Shows an action's refusal: as text for the page's toast, else as a page of its own."""

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        if not isinstance(error, REFUSALS):
            return None
        return _refusal(request, explain(error), status_of(error))


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    """The CSRF check is the first to read a form, and its errors reach no middleware."""
    if not isinstance(exception, RequestDataTooBig):
        return defaults.bad_request(request, exception)
    # Not 400: a page takes that for its form, sent back with the errors marked.
    largest = settings.DATA_UPLOAD_MAX_MEMORY_SIZE / 2**20
    return _refusal(request, f"That is too much text: a form takes {largest:g} MB at most.", 413)


def _refusal(request: HttpRequest, reason: str, status: int) -> HttpResponse:
    if "HX-Request" in request.headers:
        return HttpResponse(reason, content_type="text/plain; charset=utf-8", status=status)
    return render(request, "refused.html", {"reason": reason}, status=status)
