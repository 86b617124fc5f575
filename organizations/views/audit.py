from django.core.exceptions import ValidationError
from django.http import HttpResponse, StreamingHttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from auditlog.exports import Format, export_response
from auditlog.forms import AuditFilterForm
from auditlog.selectors import matching
from foundry.core.paging import paginate
from organizations.access import access_organization
from organizations.selectors import audit_log
from users.http import AuthenticatedRequest, status_for


@require_safe
def audit(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    log = audit_log(request.user, organization)
    form, page = AuditFilterForm(request.GET, entries=log), None
    if form.is_valid():
        entries = matching(log, **form.cleaned_data)
        page = paginate(entries, "-id", after=request.GET.get("after"))
    context = {"organization": organization, "form": form, "page": page}
    return render(request, "organizations/audit.html", context, status=status_for(form))


@require_safe
def export(request: AuthenticatedRequest, slug: str, kind: Format) -> StreamingHttpResponse:
    log = audit_log(request.user, access_organization(request.user, slug))
    form = AuditFilterForm(request.GET, entries=log)
    if not form.is_valid():
        raise ValidationError([f"{each.label}: {each.errors[0]}" for each in form if each.errors])
    return export_response(matching(log, **form.cleaned_data), slug, kind)
