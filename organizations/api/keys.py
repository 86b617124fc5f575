from datetime import datetime
from typing import Any

from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from organizations.access import access_organization, can_manage, require_server_administrator
from organizations.actions import keys as actions
from organizations.actions.organizations import set_server_key_use
from organizations.api.organizations import OrganizationOut
from organizations.models import Organization, Provider, ProviderKey
from users.http import AuthenticatedRequest

router = Router(tags=["model keys"])

DECIDE = "decide who uses the server's model keys"


class ModelKeyIn(Schema):
    key: str
    base_url: str = Field("", description="For a gateway or your own model server.")


class ModelKeyOut(Schema):
    provider: Provider
    base_url: str | None = Field(description="Null unless you are an owner or admin.")
    updated_at: datetime

    @staticmethod
    def resolve_base_url(key: ProviderKey, context: dict[str, Any]) -> str | None:
        # Some gateways take a secret in the path.
        return key.base_url if can_manage(context["request"].user, key.organization) else None


class GrantIn(Schema):
    allowed: bool


class GrantOut(OrganizationOut):
    uses_server_keys: bool


@router.get("/orgs/{slug}/model-keys", response=Listing[ModelKeyOut])
def list_model_keys(request: AuthenticatedRequest, slug: str) -> Page[ProviderKey]:
    """The organization's own, without the keys themselves."""
    keys = access_organization(request.user, slug).provider_keys.defer("sealed_key")
    return paginate(keys, "provider", after=None)


@router.put("/orgs/{slug}/model-keys/{provider}", response={204: None})
def save_model_key(
    request: AuthenticatedRequest, slug: str, provider: Provider, body: ModelKeyIn
) -> None:
    """Whoever can run an agent can read the key, which is inside the sandbox."""
    organization = access_organization(request.user, slug)
    actions.save_model_key(organization, provider.value, **body.dict(), by=request.user)


@router.delete("/orgs/{slug}/model-keys/{provider}", response={204: None})
def remove_model_key(request: AuthenticatedRequest, slug: str, provider: Provider) -> None:
    organization = access_organization(request.user, slug)
    actions.remove_model_key(organization, provider.value, by=request.user)


@router.get("/server/model-keys", response=Listing[GrantOut])
def list_server_key_grants(
    request: AuthenticatedRequest, after: str | None = None
) -> Page[Organization]:
    """Every organization, for a server administrator."""
    require_server_administrator(request.user, DECIDE)
    return paginate(Organization.objects.all(), "slug", after=after)


@router.put("/server/model-keys/{slug}", response=GrantOut)
def grant_server_keys(request: AuthenticatedRequest, slug: str, body: GrantIn) -> Organization:
    # An administrator need not be a member, so the role is checked before the slug is looked up.
    require_server_administrator(request.user, DECIDE)
    organization = get_object_or_404(Organization, slug=slug)
    set_server_key_use(organization, body.allowed, by=request.user)
    return organization
