from django.http import HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from auditlog.forms import AuditFilterForm
from auditlog.selectors import audit_entries
from foundry.core.paging import paginate
from organizations.access import access_organization
from users.http import AuthenticatedRequest, status_for


@require_safe
def audit(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    form, page = AuditFilterForm(request.GET, organization_id=organization.pk), None
    if form.is_valid():
        entries = audit_entries(organization.pk, **form.cleaned_data)
        page = paginate(entries, "-id", after=request.GET.get("after"))
    context = {"organization": organization, "form": form, "page": page}
    return render(request, "organizations/audit.html", context, status=status_for(form))
