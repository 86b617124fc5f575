import pytest
from django.core.exceptions import PermissionDenied
from django.db import connection

from auditlog.models import AuditEntry
from foundry.doctor import network
from organizations.actions.keys import (
    allow_personal_keys,
    remove_model_key,
    remove_personal_key,
    save_model_key,
    save_personal_key,
)
from organizations.actions.members import remove_member
from organizations.actions.organizations import create_personal_organization, set_server_key_use
from organizations.models import Organization, PersonalKey
from organizations.selectors import ModelKey, model_keys
from tasks.core.agents import default_agent
from tests.api.conftest import Caller
from tests.organizations.conftest import ADDRESSES
from users.actions.accounts import set_active

PAGE = "/account/model-keys/"
HOST = "https://models.example.com"
CHANGES = []


def note_change(organization_id):
    # The test's own transaction is the first.
    CHANGES.append(organization_id if len(connection.atomic_blocks) > 1 else "no transaction")


@pytest.fixture
def changes(settings):
    """`changes()` gives the organizations that were told of a change since it was last called."""
    handlers = {"model_keys.changed": [f"{__name__}.note_change"]}
    settings.FOUNDRY_EVENT_HANDLERS = settings.FOUNDRY_EVENT_HANDLERS | handlers

    def since():
        found, CHANGES[:] = CHANGES[:], []
        return found

    since()
    return since


def logged(organization):
    entries = AuditEntry.objects.filter(organization_id=organization.pk, action__contains="key")
    return list(entries.order_by("id").values_list("action", flat=True))


def test_personal_key_goes_in_serves_its_owner_and_never_comes_out(organization, owner, teammate):
    home, api = create_personal_organization(teammate), Caller(teammate)
    save_model_key(organization, "openai", key="shared", by=owner)
    body = {"key": "hush-key\n", "base_url": HOST, "headers": {"X-Team": "hush-team"}}
    response = api.client.put("/api/v1/me/model-keys/openai", body, "application/json")
    assert response.status_code == 204

    own = ModelKey("openai", "hush-key", f"{HOST}/v1", "personal", {"x-team": "hush-team"})
    assert model_keys(organization, teammate) == [own]
    assert model_keys(organization, owner)[0].key == "shared"
    (listed,) = api.items("/me/model-keys")
    assert (listed["base_url"], listed["headers"]) == (own.base_url, ["x-team"])
    assert "hush" not in str([listed, *PersonalKey.objects.values(), *AuditEntry.objects.values()])

    assert Caller(owner).items("/me/model-keys") == []
    Caller(owner)("DELETE", "/me/model-keys/openai")
    assert model_keys(organization, teammate) == [own]
    api("DELETE", "/me/model-keys/openai")
    assert model_keys(organization, teammate)[0].key == "shared"
    assert logged(home) == ["account.model_key_saved", "account.model_key_removed"]


def test_page_saves_refuses_and_removes(client, organization, teammate):
    client.force_login(teammate)
    refused = client.post(PAGE, {"provider": "anthropic", "key": "sk-ant-oat01-hush"})
    assert (refused.status_code, "hush" in refused.text) == (400, False)
    assert "Subscriptions cannot be used" in refused.text
    client.post(PAGE, {"provider": "anthropic", "key": "hush-key", "headers": "a: hush"})
    assert model_keys(organization, teammate)[0].headers == {"a": "hush"}
    assert "hush" not in client.get(PAGE).text
    assert "your own Anthropic key" in client.get("/o/acme/settings/model-keys/").text
    client.post(f"{PAGE}remove/", {"provider": "anthropic"})
    assert model_keys(organization, teammate) == []


def test_admin_turns_personal_keys_off_and_on(client, organization, manager, teammate):
    save_personal_key("openai", key="mine", by=teammate)
    path = "/orgs/acme/personal-keys"
    assert Caller(teammate).refusal("PUT", path, allowed=False)[0] == 403
    for _ in range(2):
        assert Caller(manager)("PUT", path, allowed=False) == {"allowed": False}
    assert Caller(teammate)("GET", path) == {"allowed": False}
    assert model_keys(Organization.objects.get(), teammate) == []
    client.force_login(teammate)
    assert "turned off in Acme" in client.get(PAGE).text

    client.force_login(manager)
    client.post("/o/acme/settings/model-keys/personal/", {"allowed": "yes"})
    assert model_keys(Organization.objects.get(), teammate)[0].key == "mine"
    assert logged(organization) == ["personal_keys.disallowed", "personal_keys.allowed"]


def test_person_with_only_their_own_key_is_offered_its_agent(
    client, organization, repository, teammate
):
    client.force_login(teammate)
    assert "Use your own" in client.get("/o/acme/").text
    save_personal_key("openai", key="mine", by=teammate)
    page = client.get("/o/acme/").text
    assert "Add a model key" not in page
    assert ("Codex (no key)" in page, "Claude Code (no key)" in page) == (False, True)
    assert default_agent(organization, teammate) == "codex"


def test_keys_go_with_a_closed_account(organization, owner, teammate, changes):
    for person in (owner, teammate):
        save_personal_key("openai", key="mine", by=person)
    changes()
    set_active(teammate, False)
    assert [key.user for key in PersonalKey.objects.all()] == [owner]
    assert changes() == [organization.pk]


def test_each_change_is_announced_once_to_each_organization(organization, owner, outsider, changes):
    home = create_personal_organization(owner)
    for change, concerned in [
        (lambda: save_model_key(organization, "openai", key="k", by=owner), [organization]),
        (lambda: remove_model_key(organization, "openai", by=owner), [organization]),
        (lambda: remove_model_key(organization, "openai", by=owner), []),
        (lambda: set_server_key_use(organization, False, by=owner), [organization]),
        (lambda: set_server_key_use(organization, False, by=owner), []),
        (lambda: save_personal_key("openai", key="k", by=owner), [organization, home]),
        (lambda: allow_personal_keys(organization, False, by=owner), [organization]),
        (lambda: remove_personal_key("openai", by=owner), [home]),
        (lambda: remove_personal_key("openai", by=owner), []),
    ]:
        change()
        assert changes() == [each.pk for each in concerned]


def test_removal_reaches_an_organization_that_its_owner_has_left(task, owner, teammate, changes):
    save_personal_key("openai", key="mine", by=teammate)
    task.organization.task_summaries.update(owner_id=teammate.pk)
    remove_member(teammate.memberships.get(), by=owner)
    changes()
    remove_personal_key("openai", by=teammate)
    assert changes() == [task.organization_id]


@pytest.fixture(params=["organization", "personal"])
def may_be_private(request, organization):
    """Saves a key with that URL, and gives what the gateway is told."""

    def save(url, by):
        if request.param == "personal":
            save_personal_key("openai", key="k", base_url=url, by=by)
        else:
            save_model_key(organization, "openai", key="k", base_url=url, by=by)
        return model_keys(organization, by)[0].may_be_private

    return save


@pytest.mark.parametrize(
    ("url", "allowed", "expected"),
    [
        ("", [], False),
        (HOST, [], False),
        (HOST, ["10.0.0.0/8", "intranet.example.com"], False),
        (HOST, ["models.example.com"], True),
        ("http://intranet.example.com", ["10.0.0.0/8"], True),
    ],
)
def test_url_may_be_private_only_where_that_was_permitted(
    may_be_private, manager, settings, url, allowed, expected
):
    settings.FOUNDRY_ALLOWED_PRIVATE_HOSTS = allowed
    assert may_be_private(url, manager) is expected


def test_permission_stays_with_an_unchanged_url_only(may_be_private, manager):
    private = "http://intranet.example.com"
    with pytest.raises(PermissionDenied):
        may_be_private(private, manager)
    manager.is_admin = True
    assert may_be_private(private, manager)
    manager.is_admin = False
    assert may_be_private(private, manager)
    assert not may_be_private(HOST, manager)


def test_saving_again_does_not_permit_a_name_that_became_private(
    may_be_private, manager, monkeypatch
):
    assert not may_be_private(HOST, manager)
    monkeypatch.delitem(ADDRESSES, "models.example.com")
    assert not may_be_private(HOST, manager)
    monkeypatch.setitem(ADDRESSES, "models.example.com", ["10.1.2.3"])
    with pytest.raises(PermissionDenied):
        may_be_private(HOST, manager)


def test_doctor_counts_personal_keys(teammate):
    save_personal_key("openai", key="mine", by=teammate)
    assert "Held by 1 person" in str(list(network.model_keys()))


def test_operator_who_bills_and_grants_the_servers_key_is_warned(
    client, organization, owner, settings
):
    def warned():
        told = (str(list(network.model_keys())), client.get("/server/model-keys/").text)
        return ["reselling" in each for each in told]

    client.force_login(owner)
    settings.FOUNDRY_OPENAI_API_KEY = "never-used"
    assert warned() == [False, False]
    settings.FOUNDRY_STRIPE_SECRET_KEY, settings.FOUNDRY_STRIPE_PRICE = "sk_test_unused", "price_1"
    assert warned() == [True, True]
    set_server_key_use(organization, False, by=owner)
    assert warned() == [False, True]
