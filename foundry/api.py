"""The API's root: who may call it, how it reports errors, and which routers it has."""

from typing import Any

from django.conf import settings
from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import RequestDataTooBig, SuspiciousOperation
from django.http import Http404, HttpRequest, HttpResponse
from django.http.multipartparser import MultiPartParserError
from django.urls import URLPattern, URLResolver
from ninja import NinjaAPI, errors
from ninja.openapi.schema import OpenAPISchema
from ninja.operation import Operation
from ninja.security import HttpBearer

import githubdata.api
import organizations.api
import organizations.billing.api
import tasks.api
import users.api
from foundry.compat import released_module_name
from foundry.core.api import NOT_FOUND, StorableParser, error_response
from foundry.core.errors import USER_ERRORS, explain, status_of
from foundry.core.throttling import Throttle, TooManyRequests
from foundry.reference import Reference
from tasks.review.sandbox import Unreadable
from users.actions.tokens import find_api_token, note_use
from users.http import address_of
from users.models import ApiToken

MOST_PROBLEMS = 10
ERROR = {"type": "object", "properties": {"detail": {"type": "string"}}, "required": ["detail"]}

people = Throttle("for one person")
strangers = Throttle("without a valid token")


class Bearer(HttpBearer):
    def __call__(self, request: HttpRequest) -> ApiToken:
        token: ApiToken | None = super().__call__(request)
        if token is None or token.has_expired:
            # Count only failures, so that strangers cannot use up the limit of users at the same
            # address.
            strangers.count(address_of(request), limit=settings.FOUNDRY_WRONG_TOKENS_PER_MINUTE)
            raise errors.AuthenticationError(
                message=f"This API token expired on {token.expires_at:%Y-%m-%d}."
                if token
                else "Send a valid API token as “Authorization: Bearer TOKEN”."
            )
        people.count(token.user_id, limit=settings.FOUNDRY_API_CALLS_PER_MINUTE)
        note_use(token)
        request.user = token.user
        return token

    def authenticate(self, request: HttpRequest, token: str) -> ApiToken | None:
        return find_api_token(token)


class Api(NinjaAPI):
    def get_openapi_operation_id(self, operation: Operation) -> str:
        # Generated clients name their methods after this id, so it must not change with a move.
        module = released_module_name(operation.view_func.__module__)
        return f"{module}_{operation.view_func.__name__}".replace(".", "_")

    def get_openapi_schema(self, **options: Any) -> OpenAPISchema:
        schema = super().get_openapi_schema(**options)
        refusal = {"description": "Refused", "content": {"application/json": {"schema": ERROR}}}
        for operations in schema["paths"].values():
            for operation in operations.values():
                operation["responses"]["4XX"] = refusal
        return schema


api = Api(
    title="Foundry",
    version="1",
    urls_namespace="api",
    auth=Bearer(),
    parser=StorableParser(),
    docs=Reference(),
)
api.add_router("", organizations.billing.api.router)
api.add_router("", tasks.api.router)
api.add_router("", organizations.api.router)
api.add_router("", users.api.router)
api.add_router("", githubdata.api.router)


def refused(request: HttpRequest, error: Exception | type[Exception]) -> HttpResponse:
    assert isinstance(error, Exception)
    return error_response(status_of(error), explain(error))


for refusal in USER_ERRORS:
    api.add_exception_handler(refusal, refused)


@api.exception_handler(TooManyRequests)
def throttled(request: HttpRequest, error: TooManyRequests) -> HttpResponse:
    return error_response(429, explain(error), retry_after=error.retry_after)


@api.exception_handler(Unreadable)
def unreadable(request: HttpRequest, error: Unreadable) -> HttpResponse:
    return error_response(409, str(error), retry_after=1 if error.state == "starting" else 0)


@api.exception_handler(errors.AuthenticationError)
def unauthenticated(request: HttpRequest, error: errors.AuthenticationError) -> HttpResponse:
    response = error_response(401, error.message)
    response["WWW-Authenticate"] = "Bearer"
    return response


@api.exception_handler(Http404)
def not_found(request: HttpRequest, error: Exception) -> HttpResponse:
    return error_response(404, NOT_FOUND)


@api.exception_handler(RequestDataTooBig)
def too_large(request: HttpRequest, error: Exception) -> HttpResponse:
    limit = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    return error_response(413, f"The request's body is larger than {limit:,} bytes.")


@api.exception_handler(SuspiciousOperation)
@api.exception_handler(MultiPartParserError)
def malformed(request: HttpRequest, error: Exception) -> HttpResponse:
    return error_response(400, "The request's form is malformed, or has too many fields.")


@api.exception_handler(errors.HttpError)
def failed(request: HttpRequest, error: errors.HttpError) -> HttpResponse:
    if isinstance(error.__cause__, ValueError | RecursionError):
        return error_response(400, f"The request's body is not valid JSON: {error.__cause__}.")
    return error_response(error.status_code, error.message)


@api.exception_handler(errors.ValidationError)
def invalid(request: HttpRequest, error: errors.ValidationError) -> HttpResponse:
    problems = []
    for problem in error.errors:
        source, *names = problem["loc"]
        if source == "path":
            return error_response(404, NOT_FOUND)
        # For a body, drop the first name, which is only that of the handler's parameter.
        names = {"body": names[1:], "query": names[-1:]}.get(source, names)
        field = ".".join(map(str, names))
        problems.append(f"{field or source}: {problem['msg'].rstrip('.')}")
    return error_response(400, "; ".join(problems[:MOST_PROBLEMS]) + ".")


def urls() -> tuple[list[URLPattern | URLResolver], str, str]:
    """The API's routes. They skip the pages' sign-in check, because they accept only tokens."""
    patterns, app_name, namespace = api.urls
    for pattern in patterns:
        assert isinstance(pattern, URLPattern)
        login_not_required(pattern.callback)
    return patterns, app_name, namespace
