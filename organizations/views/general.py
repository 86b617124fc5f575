from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import render
from django.urls import reverse
from django.views.decorators.http import require_POST

from organizations.access import access_organization, can_manage
from organizations.actions.deletion import delete_organization, require_deletable
from organizations.actions.members import remove_member
from organizations.actions.organizations import create_organization, rename_organization
from organizations.billing.plans import subscription_of
from organizations.forms import DeletionForm, OrganizationForm
from users.http import (
    AuthenticatedRequest,
    posted,
    redirect_with_full_load,
    refusals_on,
    status_for,
)


def new_organization(request: AuthenticatedRequest) -> HttpResponse:
    form = OrganizationForm(posted(request))
    form.fields["name"].widget.attrs["autofocus"] = True
    if form.is_valid():
        with refusals_on(form):
            organization = create_organization(form.cleaned_data["name"], by=request.user)
            return redirect_with_full_load(request, reverse("members", args=[organization.slug]))
    return render(request, "organizations/new.html", {"form": form}, status=status_for(form))


def general(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    form = OrganizationForm(posted(request), initial={"name": organization.name})
    if form.is_valid():
        rename_organization(organization, form.cleaned_data["name"], by=request.user)
        messages.success(request, "Name saved")
        return redirect_with_full_load(request, request.path)
    context = {
        "organization": organization,
        "form": form,
        "can_manage": can_manage(request.user, organization),
        "membership": organization.memberships.filter(user=request.user).first(),
    }
    return render(request, "organizations/general.html", context, status=status_for(form))


@require_POST
def leave(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    remove_member(organization.memberships.get(user=request.user), by=request.user)
    messages.success(request, f"You left {organization}")
    return redirect_with_full_load(request, reverse("home"))


def delete(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    require_deletable(organization, request.user)
    form = DeletionForm(posted(request))
    if form.is_valid():
        with refusals_on(form, "confirmation"):
            delete_organization(organization, form.cleaned_data["confirmation"], by=request.user)
            messages.success(request, f"Deleted {organization}")
            return redirect_with_full_load(request, reverse("home"))
    context = {
        "organization": organization,
        "form": form,
        "tasks": organization.task_summaries.filter(virtual=False).count(),
        "members": organization.memberships.count(),
        "subscription": subscription_of(organization.pk),
    }
    return render(request, "organizations/delete.html", context, status=status_for(form))
