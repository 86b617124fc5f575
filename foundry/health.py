"""The health check."""

from contextlib import closing
from http.client import HTTPConnection, HTTPException

from django.contrib.auth.decorators import login_not_required
from django.db import DatabaseError
from django.http import HttpRequest, HttpResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe
from redis import RedisError

from foundry.core import disk, presence
from foundry.core.models import Job
from foundry.processes.address import Address

ROLES = ["worker", "runner"]
SECONDS_TO_ANSWER = 5


def problems() -> list[str]:
    """What is wrong. This is shown without sign-in, so it names no host and quotes no error."""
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


def answers_at(address: Address) -> bool:
    """Whether the web process responds. The kernel accepts connections even for a frozen one."""
    link = HTTPConnection(address.local_host, address.port, timeout=SECONDS_TO_ANSWER)
    try:
        with closing(link):
            link.request("HEAD", "/healthz")
            link.getresponse()
    except (OSError, HTTPException):
        return False
    return True


@login_not_required
@require_safe
@never_cache
def healthz(request: HttpRequest) -> HttpResponse:
    found = problems()
    text = "".join(f"{line}\n" for line in found or ["ok"])
    return HttpResponse(text, content_type="text/plain", status=503 if found else 200)
