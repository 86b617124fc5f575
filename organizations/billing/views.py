from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_GET, require_POST
from django_htmx.http import HttpResponseClientRedirect

from foundry.core.paging import paginate
from organizations.access import access_membership, can_manage
from organizations.billing import actions, seats
from organizations.billing.copies import request_refresh
from organizations.billing.plans import (
    access_billing,
    current_subscriptions,
    free_plan,
    invoices_of,
    plan_of,
    seats_of,
    subscription_of,
    team_plan,
)
from users.http import AuthenticatedRequest


@require_GET
def billing(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_billing(request.user, slug)
    context: dict[str, object] = {
        "organization": organization,
        "plan": plan_of(organization.pk),
        "plans": [free_plan(), team_plan()],
        "subscription": subscription_of(organization.pk),
        "has_other_subscription": current_subscriptions()
        .filter(customer__organization=organization, for_seats=False)
        .exists(),
        "seats": seats_of(organization.pk).select_related("membership__user"),
    }
    if can_manage(request.user, organization):
        invoices, after = invoices_of(organization), request.GET.get("after")
        context |= {
            "can_manage": True,
            "customer": actions.customer_of(organization.pk),
            "page": paginate(invoices, "-created_at", "id", after=after),
        }
    return render(request, "billing/billing.html", context)


@require_GET
def returned(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    """The page that Stripe returns to. Its webhook events may not have arrived yet."""
    organization = access_billing(request.user, slug)
    if can_manage(request.user, organization):
        request_refresh(organization.pk)
    return redirect("billing", slug)


@require_POST
def checkout(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_billing(request.user, slug)
    return _leave_for(request, actions.start_checkout(organization, by=request.user))


@require_POST
def portal(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_billing(request.user, slug)
    return _leave_for(request, actions.open_portal(organization, by=request.user))


@require_POST
def cancel(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    actions.cancel_subscription(access_billing(request.user, slug), by=request.user)
    messages.success(request, "Subscription cancelled")
    return redirect("billing", slug)


@require_POST
def resume(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_billing(request.user, slug)
    actions.resume_subscription(organization, by=request.user)
    if (plan := plan_of(organization.pk)) and plan.paused:
        messages.info(request, "Pay the open invoice, and the subscription resumes.")
    else:
        messages.success(request, "Subscription resumed")
    return redirect("billing", slug)


@require_POST
def release_seat(request: AuthenticatedRequest, slug: str, membership_id: int) -> HttpResponse:
    membership = access_membership(access_billing(request.user, slug), membership_id)
    seats.release_seat(membership, by=request.user)
    return redirect("billing", slug)


def _leave_for(request: AuthenticatedRequest, url: str) -> HttpResponse:
    """Send the browser to Stripe without a redirect, which the CSP's form-action would block."""
    if request.htmx:
        return HttpResponseClientRedirect(url)
    response = render(request, "billing/leaving.html", {"url": url})
    response["Refresh"] = f"0; url={url}"
    return response
