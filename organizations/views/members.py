from django.contrib import messages
from django.contrib.auth.decorators import login_not_required
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from organizations import access
from organizations.actions import members as actions
from organizations.forms import InvitationForm
from users.forms import NewAccountForm
from users.http import AuthenticatedRequest, posted, refusals_on, status_for
from users.models import User
from users.views.sign_in import start_session


@never_cache
def members(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access.access_organization(request.user, slug)
    if request.method == "POST":
        access.require_manager(request.user, organization, "invite people")
    roles = access.grantable_roles(request.user, organization)
    form, link = InvitationForm(posted(request), roles=roles), ""
    if form.is_valid():
        # Render, not redirect: a redirect would need the link stored in the clear until the next
        # request.
        link = actions.create_invitation(organization, **form.cleaned_data, by=request.user)
        form = InvitationForm(None, roles=roles)
    invitations = organization.invitations.filter(expires_at__gt=timezone.now())
    context = {
        "organization": organization,
        "memberships": organization.memberships.select_related("user").order_by("user__email"),
        "invitations": invitations.select_related("created_by").order_by("-id"),
        "roles": roles,
        "form": form,
        "link": link,
    }
    return render(request, "organizations/members.html", context, status=status_for(form))


@require_POST
def change_role(request: AuthenticatedRequest, slug: str, membership_id: int) -> HttpResponse:
    organization = access.access_organization(request.user, slug)
    membership = access.access_membership(organization, membership_id)
    actions.change_role(membership, request.POST.get("role", ""), by=request.user)
    return redirect("members", slug)


@require_POST
def remove(request: AuthenticatedRequest, slug: str, membership_id: int) -> HttpResponse:
    organization = access.access_organization(request.user, slug)
    membership = access.access_membership(organization, membership_id)
    actions.remove_member(membership, by=request.user)
    messages.success(request, f"Removed {membership.user.display_name}")
    return redirect("home") if membership.user == request.user else redirect("members", slug)


@require_POST
def revoke_invitation(request: AuthenticatedRequest, slug: str, invitation_id: int) -> HttpResponse:
    organization = access.access_organization(request.user, slug)
    invitation = access.access_invitation(organization, invitation_id)
    actions.revoke_invitation(invitation, by=request.user)
    messages.success(request, "Invitation revoked")
    return redirect("members", slug)


@login_not_required
@never_cache
def join(request: HttpRequest, secret: str) -> HttpResponse:
    """Show or accept an invitation. A GET changes nothing, so a link preview cannot use it up."""
    invitation = access.find_invitation(secret)
    if invitation is None:
        return render(request, "organizations/dead_invitation.html", status=404)
    organization = invitation.organization
    if isinstance(request.user, User):
        if access.has_lasting_membership(request.user, organization):
            messages.info(
                request, f"You are already a member of {organization}, so the link is still unused."
            )
        elif request.method == "POST":
            actions.accept_invitation(invitation, by=request.user)
        if access.has_lasting_membership(request.user, organization):
            return redirect(organization)
    form = NewAccountForm(posted(request))
    if form.is_valid():
        with refusals_on(form):
            start_session(request, actions.sign_up_by_invitation(invitation, **form.cleaned_data))
            return redirect(organization)
    context = {"invitation": invitation, "form": form}
    return render(request, "organizations/join.html", context, status=status_for(form))
