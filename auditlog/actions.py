import json

from django.contrib.auth.base_user import AbstractBaseUser
from django.db.models import Model

from auditlog.models import AuditEntry
from foundry.core.text import one_line, shorten, storable_json

LONGEST_DETAIL = 1_000
LARGEST_DETAILS = 16_000


def append_audit_entry(
    organization_id: int,
    action: str,
    subject: Model,
    /,
    *,
    by: AbstractBaseUser | None,
    **details: object,
) -> AuditEntry:
    """Record an action in the caller's transaction. No content can make this fail.

    A subject that not every member may see has an `audit_scope`, the id of its repository.
    """
    stored = storable_json(details, longest=LONGEST_DETAIL)
    if len(encoded := json.dumps(stored, ensure_ascii=False)) > LARGEST_DETAILS:
        stored = {"abridged": shorten(encoded, LARGEST_DETAILS)}
    return AuditEntry.objects.create(
        organization_id=organization_id,
        action=action,
        actor=by.get_username() if by else "",
        subject_type=subject._meta.model_name or "",
        subject_id=str(subject.pk),
        subject=shorten(one_line(str(subject)), 200),
        scope=getattr(subject, "audit_scope", None),
        details=stored,
    )
