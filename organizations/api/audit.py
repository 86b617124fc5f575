from datetime import date, datetime
from typing import Any

from django.http import StreamingHttpResponse
from ninja import Field, Query, Router, Schema

from auditlog.exports import export_response
from auditlog.models import AuditEntry
from auditlog.selectors import matching
from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from organizations.access import access_organization
from organizations.selectors import audit_log
from users.http import AuthenticatedRequest

router = Router(tags=["audit log"])


class AuditFilters(Schema):
    action: str = ""
    actor: str = Field("", description="An email address.")
    since: date | None = None
    until: date | None = Field(None, description="Days are in UTC, and both ends count.")


class AuditEntryOut(Schema):
    action: str
    actor: str
    subject_type: str
    subject_id: str
    subject: str
    details: dict[str, Any]
    at: datetime


def _file_of(media_type: str) -> dict[str, Any]:
    return {"responses": {200: {"content": {media_type: {}}}}}


@router.get("/orgs/{slug}/audit", response=Listing[AuditEntryOut])
def list_audit_entries(
    request: AuthenticatedRequest, slug: str, filters: Query[AuditFilters], after: str | None = None
) -> Page[AuditEntry]:
    """Newest first."""
    log = audit_log(request.user, access_organization(request.user, slug))
    return paginate(matching(log, **filters.dict()), "-id", after=after)


@router.get("/orgs/{slug}/audit.csv", openapi_extra=_file_of("text/csv"))
def export_audit_log_as_csv(
    request: AuthenticatedRequest, slug: str, filters: Query[AuditFilters]
) -> StreamingHttpResponse:
    """Every entry that matches, newest first. It is safe to open in a spreadsheet."""
    log = audit_log(request.user, access_organization(request.user, slug))
    return export_response(matching(log, **filters.dict()), slug, "csv")


@router.get("/orgs/{slug}/audit.jsonl", openapi_extra=_file_of("application/jsonl"))
def export_audit_log_as_json_lines(
    request: AuthenticatedRequest, slug: str, filters: Query[AuditFilters]
) -> StreamingHttpResponse:
    """Every entry that matches, newest first, one JSON object a line."""
    log = audit_log(request.user, access_organization(request.user, slug))
    return export_response(matching(log, **filters.dict()), slug, "jsonl")
