from datetime import date, datetime
from typing import Any

from ninja import Field, Query, Router, Schema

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


@router.get("/orgs/{slug}/audit", response=Listing[AuditEntryOut])
def list_audit_entries(
    request: AuthenticatedRequest, slug: str, filters: Query[AuditFilters], after: str | None = None
) -> Page[AuditEntry]:
    """Newest first."""
    log = audit_log(request.user, access_organization(request.user, slug))
    return paginate(matching(log, **filters.dict()), "-id", after=after)
