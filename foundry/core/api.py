"""The shapes that every API route shares."""

from typing import Generic, TypeVar

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils.deprecation import MiddlewareMixin
from ninja import Schema

Item = TypeVar("Item")

FALLBACK_DETAILS = {
    404: "There is no such route. /api/v1/openapi.json lists them all.",
    405: "This route does not take that method.",
    500: "Something went wrong on the server. Its log has the cause.",
}


class Listing(Schema, Generic[Item]):
    """One page of a list. Unless `next` is null, `?after=` with its value gives the next one."""

    items: list[Item]
    next: str | None


def error_response(status: int, detail: str) -> JsonResponse:
    return JsonResponse({"detail": detail}, status=status)


class ApiErrorMiddleware(MiddlewareMixin):
    """Gives the errors that arise outside a route's handler the same shape as the rest."""

    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        status, is_json = response.status_code, "json" in response.get("Content-Type", "")
        if status < 400 or is_json or not request.path.startswith("/api/"):
            return response
        error = error_response(status, FALLBACK_DETAILS.get(status, f"{response.reason_phrase}."))
        if "Allow" in response:
            error["Allow"] = response["Allow"]
        return error
