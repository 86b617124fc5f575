"""The inspector as JSON, for an administrator's token, or their session with its CSRF token."""

from collections.abc import Callable
from typing import Any

from django.contrib import admin
from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import PermissionDenied, ValidationError
from django.core.serializers.json import DjangoJSONEncoder
from django.db.models import Model
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_POST, require_safe
from ninja.utils import check_csrf

from foundry.api import Bearer, api
from foundry.core.models import Job
from foundry.core.text import one_line, shorten
from foundry.inspector.access import NOT_AN_ADMINISTRATOR
from foundry.inspector.actions import call_action
from foundry.inspector.actors import access_actor
from foundry.inspector.calls import Call, access_call
from foundry.inspector.reports import Report, describe_call, describe_job
from foundry.inspector.tables import Reference
from foundry.inspector.views import View
from users.http import AuthenticatedRequest

JSON_TYPES = {"string": str, "integer": int, "boolean": bool}


class Encoder(DjangoJSONEncoder):
    def default(self, o: Any) -> Any:
        return o.id if isinstance(o, Reference) else super().default(o)


def guarded(view: View) -> View:
    @csrf_exempt
    @never_cache
    def guard(request: HttpRequest, **parameters: Any) -> HttpResponse:
        try:
            _authenticate(request)
            if not admin.site.has_permission(request):
                raise PermissionDenied(NOT_AN_ADMINISTRATOR)
            return view(request, **parameters)
        except Exception as error:
            # This responds as the API does, and raises an unexpected error again.
            return api.on_exception(request, error)

    return login_not_required(guard)


def sending(report: Callable[..., Report]) -> View:
    @require_safe
    def send(request: HttpRequest, **parameters: Any) -> HttpResponse:
        return JsonResponse(report(request, **parameters), Encoder)

    return send


def steering(action: Callable[..., Job]) -> View:
    @require_POST
    def steer(request: AuthenticatedRequest, pk: int) -> HttpResponse:
        job = action(get_object_or_404(Job, pk=pk), by=request.user)
        return JsonResponse(describe_job(job), Encoder)

    return steer


@require_POST
def call(request: AuthenticatedRequest, kind: str, pk: str, name: str) -> HttpResponse:
    actor = access_actor(f"{kind}:{pk}")
    chosen = access_call(actor, name)
    form = chosen.form(_arguments(request, chosen))
    if not form.is_valid():
        raise ValidationError([f"{name}: {errors[0]}" for name, errors in form.errors.items()])
    made = call_action(actor, chosen, form.cleaned_data, by=request.user)
    row = {"table": made._meta.label_lower, "id": made.pk} if isinstance(made, Model) else None
    return JsonResponse({"called": chosen.name, "made": row})


def _authenticate(request: HttpRequest) -> None:
    has_token = request.headers.get("Authorization", "").lower().startswith("bearer")
    if has_token or not request.user.is_authenticated:
        Bearer()(request)
    elif check_csrf(request):
        raise PermissionDenied("With a session, send its CSRF token as “X-CSRFToken”.")


def _arguments(request: HttpRequest, call: Call) -> dict[str, Any]:
    """Parse a call's arguments strictly. A form would ignore a typo, and take "no" for true."""
    try:
        given = api.parser.parse_body(request) if request.body else {}
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise ValidationError("Send the arguments as a JSON object.")
    types = {each["name"]: each["type"] for each in describe_call(call)["arguments"]}
    for name, value in given.items():
        if name not in types:
            unknown, known = shorten(one_line(name), 50), ", ".join(types) or "none"
            raise ValidationError(f"There is no argument “{unknown}”. Its arguments: {known}.")
        if value is not None and type(value) is not JSON_TYPES[types[name]]:
            raise ValidationError(f"{name}: This has to be a JSON {types[name]}.")
    return given
