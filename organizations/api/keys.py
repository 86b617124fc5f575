from datetime import datetime
from typing import Any

from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from organizations.access import access_organization, can_manage, require_server_administrator
from organizations.actions import key_trials
from organizations.actions import keys as actions
from organizations.actions.organizations import set_server_key_use
from organizations.api.organizations import OrganizationOut
from organizations.key_trials.dialects import ApiName
from organizations.key_trials.report import Report
from organizations.models import Organization, PersonalKey, Provider, ProviderKey
from organizations.models.keys import SavedKey
from organizations.selectors import header_names
from users.http import AuthenticatedRequest

router = Router(tags=["model keys"])

DECIDE = "decide who uses the server's model keys"


class ModelKeyIn(Schema):
    key: str
    base_url: str = Field("", description="For a proxy or your own model server.")
    headers: dict[str, str] = Field(
        default_factory=dict,
        description="Names with values, sent with every call. They replace the saved ones.",
    )


class SavedKeyOut(Schema):
    provider: Provider
    headers: list[str] = Field(default=[], description="Their names, and never their values.")
    updated_at: datetime

    @staticmethod
    def resolve_headers(key: SavedKey) -> list[str]:
        return header_names(key)


class PersonalKeyOut(SavedKeyOut):
    base_url: str


class ModelKeyOut(SavedKeyOut):
    base_url: str | None = Field(description="Null unless you are an owner or admin.")

    @staticmethod
    def resolve_base_url(key: ProviderKey, context: dict[str, Any]) -> str | None:
        # Some gateways take a secret in the path.
        return key.base_url if can_manage(context["request"].user, key.organization) else None


class KeyTestIn(Schema):
    model: str = Field("", description="If empty, a cheap one among those that the key lists.")


class KeyTestOut(Schema):
    ok: bool = Field(description="Whether a model answered.")
    summary: str
    advice: str
    message: str = Field(description="The provider's own words on a failure, without secrets.")
    status: int | None = Field(description="The provider's. Null if no answer came.")
    api: ApiName | None
    model: str
    input_tokens: int | None
    output_tokens: int | None
    milliseconds: int | None


class PersonalKeyUse(Schema):
    allowed: bool


class GrantIn(Schema):
    allowed: bool


class GrantOut(OrganizationOut):
    uses_server_keys: bool


NO_MODEL = KeyTestIn(model="")


@router.get("/orgs/{slug}/model-keys", response=Listing[ModelKeyOut])
def list_model_keys(request: AuthenticatedRequest, slug: str) -> Page[ProviderKey]:
    """The organization's own, without the keys themselves."""
    keys = access_organization(request.user, slug).provider_keys.defer("sealed_key")
    return paginate(keys, "provider", after=None)


@router.put("/orgs/{slug}/model-keys/{provider}", response={204: None})
def save_model_key(
    request: AuthenticatedRequest, slug: str, provider: Provider, body: ModelKeyIn
) -> None:
    """Members can spend the key through a turn, but not read it: it never enters a sandbox."""
    organization = access_organization(request.user, slug)
    actions.save_model_key(organization, provider.value, **body.dict(), by=request.user)


@router.delete("/orgs/{slug}/model-keys/{provider}", response={204: None})
def remove_model_key(request: AuthenticatedRequest, slug: str, provider: Provider) -> None:
    organization = access_organization(request.user, slug)
    actions.remove_model_key(organization, provider.value, by=request.user)


@router.post("/orgs/{slug}/model-keys/{provider}/test", response=KeyTestOut)
def try_model_key(
    request: AuthenticatedRequest, slug: str, provider: Provider, body: KeyTestIn = NO_MODEL
) -> Report:
    """Makes one small call with the organization's key, or the server's where that is in use."""
    organization = access_organization(request.user, slug)
    return key_trials.try_model_key(organization, provider.value, model=body.model, by=request.user)


@router.get("/orgs/{slug}/personal-keys", response=PersonalKeyUse)
def get_personal_key_use(request: AuthenticatedRequest, slug: str) -> dict[str, bool]:
    """Whether a member's own key serves their turns here."""
    return {"allowed": access_organization(request.user, slug).allows_personal_keys}


@router.put("/orgs/{slug}/personal-keys", response=PersonalKeyUse)
def set_personal_key_use(
    request: AuthenticatedRequest, slug: str, body: PersonalKeyUse
) -> PersonalKeyUse:
    organization = access_organization(request.user, slug)
    actions.allow_personal_keys(organization, body.allowed, by=request.user)
    return body


@router.get("/me/model-keys", response=Listing[PersonalKeyOut])
def list_personal_keys(request: AuthenticatedRequest) -> Page[PersonalKey]:
    """Your own, without the keys themselves."""
    return paginate(request.user.model_keys.defer("sealed_key"), "provider", after=None)


@router.put("/me/model-keys/{provider}", response={204: None})
def save_personal_key(request: AuthenticatedRequest, provider: Provider, body: ModelKeyIn) -> None:
    """It serves your turns in each organization that allows personal keys."""
    actions.save_personal_key(provider.value, **body.dict(), by=request.user)


@router.delete("/me/model-keys/{provider}", response={204: None})
def remove_personal_key(request: AuthenticatedRequest, provider: Provider) -> None:
    actions.remove_personal_key(provider.value, by=request.user)


@router.post("/me/model-keys/{provider}/test", response=KeyTestOut)
def try_personal_key(
    request: AuthenticatedRequest, provider: Provider, body: KeyTestIn = NO_MODEL
) -> Report:
    """Makes one small call with your key."""
    return key_trials.try_personal_key(provider.value, model=body.model, by=request.user)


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
