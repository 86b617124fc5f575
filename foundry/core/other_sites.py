"""Lets a page on another origin link to Foundry, and do nothing else.

SameSite does not go that far: a preview on a sibling name is the same site, so the browser adds
Foundry's cookies to whatever it asks for. Browsers say who asks in the Sec-Fetch headers, which no
script can set. Webhooks and API clients send none.
"""

from django.http import HttpRequest, HttpResponse, HttpResponseForbidden
from django.utils.deprecation import MiddlewareMixin

ONLY_LINKS = "Another site can link to Foundry, but cannot call, embed or send forms to it."


class OtherSitesMiddleware(MiddlewareMixin):
    def process_request(self, request: HttpRequest) -> HttpResponse | None:
        headers = request.headers
        if headers.get("Sec-Fetch-Site") not in ("same-site", "cross-site") or _is_link(request):
            return None
        # No page can add this header, since Foundry agrees to no preflight. A desktop client can.
        if headers.get("Authorization", "").lower().startswith("bearer "):
            return None
        return HttpResponseForbidden(ONLY_LINKS, content_type="text/plain; charset=utf-8")

    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        # Also holds for what the browser has cached, and over plain HTTP, where it sends no
        # Sec-Fetch headers.
        response.headers.setdefault("Cross-Origin-Resource-Policy", "same-origin")
        return response


def was_led_by_a_page(request: HttpRequest) -> bool:
    """False for an address that was typed, pasted or opened from another program."""
    return request.headers.get("Sec-Fetch-Site", "none") != "none"


def _is_link(request: HttpRequest) -> bool:
    """Whether a whole window goes there, in the person's sight."""
    headers = request.headers
    is_window = headers.get("Sec-Fetch-Dest", "document") == "document"
    is_shown = headers.get("Sec-Fetch-Mode") == "navigate" and "Sec-Purpose" not in headers
    return request.method == "GET" and is_window and is_shown
