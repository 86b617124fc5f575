"""The API's root: who may call it, how it reports errors, and which routers it has."""

from django.conf import settings
from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import RequestDataTooBig
from django.http import Http404, HttpRequest, HttpResponse
from django.urls import URLPattern, URLResolver
from ninja import NinjaAPI, errors
from ninja.security import HttpBearer

import organizations.api
import tasks.api
from foundry.core.api import error_response
from foundry.core.errors import REFUSALS, explain, status_of
from users.actions.tokens import use_api_token
from users.models import User

NOT_FOUND = "That does not exist, or is not yours to see."


class ApiToken(HttpBearer):
    def authenticate(self, request: HttpRequest, token: str) -> User | None:
        if user := use_api_token(token):
            request.user = user
        return user


api = NinjaAPI(title="Foundry", version="1", urls_namespace="api", auth=ApiToken(), docs_url=None)
api.add_router("", organizations.api.router)
api.add_router("", tasks.api.router)


def refused(request: HttpRequest, error: Exception | type[Exception]) -> HttpResponse:
    assert isinstance(error, Exception)
    return error_response(status_of(error), explain(error))


for refusal in REFUSALS:
    api.add_exception_handler(refusal, refused)


@api.exception_handler(errors.AuthenticationError)
def unauthenticated(request: HttpRequest, error: Exception) -> HttpResponse:
    response = error_response(401, "Send a valid API token as “Authorization: Bearer TOKEN”.")
    response["WWW-Authenticate"] = "Bearer"
    return response


@api.exception_handler(Http404)
def not_found(request: HttpRequest, error: Exception) -> HttpResponse:
    return error_response(404, NOT_FOUND)


@api.exception_handler(RequestDataTooBig)
def too_large(request: HttpRequest, error: Exception) -> HttpResponse:
    limit = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    return error_response(413, f"The request's body is larger than {limit:,} bytes.")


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
        # Within a body, the first name is only that of the handler's argument.
        field = ".".join(map(str, names[1:] if source == "body" else names))
        problems.append(f"{field or source}: {problem['msg'].rstrip('.')}")
    return error_response(400, "; ".join(problems) + ".")


def urls() -> tuple[list[URLPattern | URLResolver], str, str]:
    """The routes, exempt from the pages' sign-in: here a token counts and a cookie does not."""
    patterns, app_name, namespace = api.urls
    for pattern in patterns:
        assert isinstance(pattern, URLPattern)
        login_not_required(pattern.callback)
    return patterns, app_name, namespace
