"""Whether work can be done."""

from django.contrib.auth.decorators import login_not_required
from django.db import DatabaseError
from django.http import HttpRequest, HttpResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe
from redis import RedisError

from foundry.core import disk, presence
from foundry.core.models import Job

ROLES = ["worker", "runner"]


def problems() -> list[str]:
    """Shown without sign-in, so they name no host and quote no error."""
    found = [disk.FULL] if disk.is_full() else []
    try:
        Job.objects.exists()
    except DatabaseError:
        found.append("The database does not answer.")
    try:
        found += [f"No {role} is at work." for role in ROLES if not presence.is_present(role)]
    except RedisError:
        found.append("Redis does not answer.")
    return found


@login_not_required
@require_safe
@never_cache
def healthz(request: HttpRequest) -> HttpResponse:
    found = problems()
    text = "".join(f"{line}\n" for line in found or ["ok"])
    return HttpResponse(text, content_type="text/plain", status=503 if found else 200)
