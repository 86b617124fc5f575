"""The schemas that all API routes share, and the cleaning of their input."""

import json
from typing import Annotated, Any, Generic, NoReturn, TypeVar

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils.datastructures import MultiValueDict
from django.utils.deprecation import MiddlewareMixin
from ninja import Field, Schema
from ninja.parser import Parser

from foundry.core.text import DEEPEST, storable

Item = TypeVar("Item")

# An id that goes into a query. A larger number would overflow the column.
Id = Annotated[int, Field(ge=1, lt=2**63)]

NOT_FOUND = "That does not exist, or is not yours to see."
TOO_DEEP = f"it is nested more than {DEEPEST} deep"
FALLBACK_DETAILS = {
    400: "The request is malformed, or is for a host other than the server’s FOUNDRY_URL.",
    404: "There is no such route. /api/v1/docs lists them all.",
    405: "This route does not take that method.",
    500: "Something went wrong on the server. Its log has the cause.",
}


class Listing(Schema, Generic[Item]):
    """One page of a list. Unless `next` is null, `?after=` with its value gives the next one."""

    items: list[Item]
    next: str | None


def error_response(status: int, detail: str, *, retry_after: int = 0) -> JsonResponse:
    headers = {"Retry-After": str(retry_after)} if retry_after else {}
    return JsonResponse({"detail": detail}, status=status, headers=headers)


class StorableParser(Parser):
    """Cleans NUL, lone surrogates, NaN and deep nesting out of JSON before a route sees it."""

    def parse_body(self, request: HttpRequest) -> Any:
        try:
            return _storable(json.loads(request.body, parse_constant=_refuse_constant))
        except RecursionError:
            raise ValueError(TOO_DEEP) from None

    def parse_querydict(
        self, data: "MultiValueDict[str, Any]", list_fields: list[str], request: HttpRequest
    ) -> Any:
        return _storable(super().parse_querydict(data, list_fields, request))


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number")


def _storable(value: Any, depth: int = 0) -> Any:
    if depth > DEEPEST:
        raise ValueError(TOO_DEEP)
    if isinstance(value, dict):
        return {storable(key): _storable(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_storable(item, depth + 1) for item in value]
    return storable(value) if isinstance(value, str) else value


class ApiErrorMiddleware(MiddlewareMixin):
    """Gives the errors that arise outside a route's handler the same shape as the rest."""

    def process_request(self, request: HttpRequest) -> HttpResponse | None:
        is_unstorable = request.path.startswith("/api/") and storable(request.path) != request.path
        return error_response(404, NOT_FOUND) if is_unstorable else None

    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        if not request.path.startswith("/api/"):
            return response
        status, is_json = response.status_code, "json" in response.get("Content-Type", "")
        if status >= 400 and not is_json:
            allowed = response.get("Allow")
            detail = FALLBACK_DETAILS.get(status, f"{response.reason_phrase}.")
            response = error_response(status, detail)
            if allowed:
                response["Allow"] = allowed
        # Clients use this header to tell Foundry's responses from a proxy's or another program's.
        response["Foundry-Api"] = "1"
        return response
