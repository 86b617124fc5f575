"""What the settings pages do, through the API."""

from foundry.core.secrets import unseal
from githubdata.models import Identity
from tests.api.conftest import Caller
from tests.githubdata.conftest import unlinked  # noqa: F401
from tests.support.jobs import drain


def test_an_organization_is_founded_renamed_joined_and_left(as_owner, as_teammate):
    path = f"/orgs/{as_owner('POST', '/orgs', name='Side project')['slug']}"
    assert as_owner("PATCH", path, name="Main") == {"slug": "side-project", "name": "Main"}
    link = as_owner("POST", f"{path}/invitations", role="admin")["link"]
    assert as_teammate("POST", "/invitations/accept", link=f" {link}\n")["name"] == "Main"
    assert as_teammate.refusal("POST", "/invitations/accept", link=link)[0] == 400
    assert [each["role"] for each in as_owner.items(f"{path}/members")] == ["owner", "admin"]
    assert as_owner.refusal("POST", f"{path}/leave")[0] == 409
    as_teammate("POST", f"{path}/leave")
    assert as_teammate.refusal("GET", f"{path}/members")[0] == 404
    (entry,) = as_owner.items(f"{path}/audit?action=member.left")
    assert entry["actor"] == "teammate@example.com"


def test_only_managers_manage_members_and_invitations(as_owner, as_teammate, teammate):
    member = f"/orgs/acme/members/{teammate.memberships.get().pk}"
    link = as_owner("POST", "/orgs/acme/invitations", note="For a friend")["link"]
    (invitation,) = as_owner.items("/orgs/acme/invitations")
    assert link.split("/")[-2] not in str(invitation)
    assert as_teammate.refusal("GET", "/orgs/acme/invitations")[0] == 403
    assert as_teammate.refusal("PATCH", member, role="admin")[0] == 403
    assert as_owner("PATCH", member, role="admin")["role"] == "admin"
    as_teammate("DELETE", f"/orgs/acme/invitations/{invitation['id']}")
    assert as_owner.items("/orgs/acme/invitations") == []
    as_owner("DELETE", member)
    assert not teammate.memberships.exists()


def test_a_model_key_goes_in_and_never_comes_out(as_owner, as_teammate, organization):
    path, key = "/orgs/acme/model-keys", {"key": "sk-1\n", "base_url": "https://models.example.com"}
    assert as_teammate.refusal("PUT", f"{path}/anthropic", **key)[0] == 403
    as_owner("PUT", f"{path}/anthropic", **key)
    assert unseal(organization.provider_keys.get().sealed_key) == "sk-1"
    (listed,) = as_owner.items(path)
    assert (listed["base_url"], "sk-1" in str(listed)) == (key["base_url"], False)
    as_owner("DELETE", f"{path}/anthropic")
    assert as_owner.items(path) == []


def test_a_member_does_not_see_a_keys_base_url(as_owner, as_teammate, organization):
    path = "/orgs/acme/model-keys"
    as_owner("PUT", f"{path}/anthropic", key="sk-1", base_url="https://models.example.com/s3cret")
    (listed,) = as_teammate.items(path)
    assert (listed["provider"], listed["base_url"]) == ("anthropic", None)
    log = str(as_teammate.items("/orgs/acme/audit"))
    assert ("models.example.com" in log, "s3cret" in log) == (True, False)


def test_only_an_administrator_grants_the_servers_keys(as_owner, outsider):
    grant = ("PUT", "/server/model-keys/elsewhere")
    assert Caller(outsider).refusal(*grant, allowed=True)[0] == 403
    as_owner(*grant, allowed=True)
    assert [each["uses_server_keys"] for each in as_owner.items("/server/model-keys")] == [True] * 2


def test_a_repository_is_found_mended_and_removed(as_owner, repository):
    path = f"/repos/{repository.pk}"
    assert as_owner.items("/orgs/acme/repos?q=ACME/app") == [as_owner("GET", path)]
    assert as_owner.items("/orgs/acme/repos?q=other") == []
    assert as_owner("POST", f"{path}/check")["status"] == "checking"
    type(repository).objects.update(host_keys="old")
    as_owner("PUT", f"{path}/token", token="second")
    as_owner("DELETE", f"{path}/host-keys")
    repository.refresh_from_db()
    assert (unseal(repository.sealed_credential), repository.host_keys) == ("second", "")
    as_owner("DELETE", path)
    assert as_owner.refusal("GET", path)[0] == 404


def test_a_github_account_is_linked_synced_and_unlinked(unlinked, as_owner):  # noqa: F811
    (offered,) = as_owner.items("/orgs/acme/github/linkable")
    path = f"/orgs/acme/github/installations/{offered['id']}"
    assert as_owner("PUT", path)["account"] == offered["account"] == "acme"
    drain()
    assert as_owner.items("/orgs/acme/repos")[0]["name"] == "acme/web"
    as_owner("POST", f"{path}/sync")
    assert as_owner.items("/orgs/acme/github/installations")[0]["sync_state"] == "running"
    as_owner("DELETE", path)
    assert as_owner.items("/orgs/acme/github/installations") == []
    as_owner("DELETE", "/me/github")
    assert not Identity.objects.exists()
