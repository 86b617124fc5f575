import json

import pytest
from django.core.exceptions import PermissionDenied, ValidationError
from django.utils.http import urlsafe_base64_encode

from auditlog.models import AuditEntry
from foundry.doctor import network
from organizations.actions.keys import save_model_key
from organizations.base_urls import clean_base_url
from organizations.models import ProviderKey
from organizations.selectors import ModelKey, model_keys
from tasks.core.model_keys import keys_for
from users.actions.tokens import create_api_token

PAGE = "/o/acme/settings/model-keys/"
HOST = "https://models.example.com"


@pytest.fixture
def server(settings):
    settings.FOUNDRY_ANTHROPIC_API_KEY = "server-anthropic"
    settings.FOUNDRY_ANTHROPIC_BASE_URL = "https://gateway.example.com/"
    settings.FOUNDRY_OPENAI_API_KEY = "server-openai"


def save(client, user, query="", **fields):
    client.force_login(user)
    return client.post(PAGE + query, {"provider": "anthropic", **fields})


def put(client, user, provider, body):
    headers = {"Authorization": f"Bearer {create_api_token(user, 'Test', by=user)}"}
    url = f"/api/v1/orgs/acme/model-keys/{provider}"
    return client.put(url, body, content_type="application/json", headers=headers)


def jwt(claims):
    parts = [urlsafe_base64_encode(json.dumps(part).encode()) for part in ({"alg": "x"}, claims)]
    return ".".join([*parts, "signature"])


def test_own_key_wins_together_with_its_base_url(organization, owner, server):
    assert model_keys(organization)[0].base_url == "https://gateway.example.com"
    save_model_key(organization, "anthropic", key="own", by=owner)
    assert model_keys(organization) == [
        ModelKey("anthropic", "own", "", "organization"),
        ModelKey("openai", "server-openai", "", "server"),
    ]


def test_mistake_in_the_servers_base_url_names_the_setting(organization, server, settings):
    settings.FOUNDRY_OPENAI_BASE_URL = "ftp://example.com"
    with pytest.raises(ValidationError, match="FOUNDRY_OPENAI_BASE_URL"):
        model_keys(organization)


@pytest.mark.parametrize(
    "pasted", ["sk-own\n", " sk-own\r\n", '"sk-own"', "export ANTHROPIC_API_KEY='sk-own'"]
)
def test_pasted_key_is_saved_clean_and_never_shown(client, organization, manager, server, pasted):
    assert save(client, manager, "?next=/o/acme/", key=pasted, base_url=HOST).url == "/o/acme/"
    assert model_keys(organization)[0] == ModelKey("anthropic", "sk-own", HOST, "organization")
    stored = [*ProviderKey.objects.values(), *AuditEntry.objects.values(), model_keys(organization)]
    everywhere = client.get(PAGE).text + str(stored)
    assert "sk-own" not in everywhere
    assert "server-openai" not in everywhere
    assert "spend it through a turn, but not read it" in everywhere


@pytest.mark.parametrize(
    "path", ["", "/", "/v1", "/v1/ \n", "/v1/messages", "/v1/chat/completions"]
)
def test_base_url_works_with_or_without_v1(path):
    assert clean_base_url("anthropic", f"{HOST}/llm{path}") == f"{HOST}/llm"
    assert clean_base_url("openai", f"{HOST}/llm{path}") == f"{HOST}/llm/v1"


def test_base_url_with_a_version_of_its_own_is_kept():
    assert clean_base_url("openai", f"{HOST}/v1beta/openai/") == f"{HOST}/v1beta/openai"


@pytest.mark.parametrize(("provider", "added"), [("anthropic", ""), ("openai", "/v1")])
def test_base_url_has_at_most_500_characters_as_it_is_stored(organization, owner, provider, added):
    longest = f"{HOST}/".ljust(500 - len(added), "a")
    save_model_key(organization, provider, key="own", base_url=longest, by=owner)
    with pytest.raises(ValidationError, match="at most 500 characters"):
        save_model_key(organization, provider, key="own", base_url=f"{longest}a", by=owner)
    assert ProviderKey.objects.get().base_url == longest + added


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"base_url": HOST}, "Enter the key"),
        ({"key": "''"}, "Enter the key"),
        ({"key": "sk-new…"}, "unusual character"),
        ({"key": "sk-new", "base_url": "http://localhost:4000"}, "private network"),
        ({"key": "sk-new", "base_url": "localhost:4000"}, "starts with https://"),
        ({"key": "sk-new", "base_url": "ftp://models.example.com"}, "starts with https://"),
        ({"key": "sk-new", "base_url": "https://u:sk-new@models.example.com"}, "password"),
        ({"key": "sk-new", "base_url": f"{HOST}?key=sk-new"}, "query"),
        ({"key": "sk-new", "provider": "other"}, "anthropic, openai"),
    ],
)
def test_refused_change_leaves_the_pair_alone(client, organization, manager, fields, words):
    save(client, manager, key="sk-own")
    response = save(client, manager, **fields)
    assert response.status_code == 400
    assert words in response.text
    assert "sk-new" not in response.text
    assert model_keys(organization) == [ModelKey("anthropic", "sk-own", "", "organization")]


def test_server_administrator_may_use_a_local_model(client, organization, owner):
    save(client, owner, provider="openai", key="none", base_url="http://localhost:11434")
    assert model_keys(organization)[0].base_url == "http://localhost:11434/v1"


def test_admin_replaces_a_key_and_keeps_its_private_base_url(client, organization, owner, manager):
    private = "http://intranet.example.com:4000/v1"
    save_model_key(organization, "openai", key="first", base_url=private, by=owner)
    assert save(client, manager, provider="openai", key="next", base_url=private).status_code == 302
    assert model_keys(organization) == [ModelKey("openai", "next", private, "organization")]
    body = {"key": "last", "base_url": "http://Intranet.example.com:4000/"}
    assert put(client, manager, "openai", body).status_code == 204
    for provider, url in [
        ("openai", "http://intranet.example.com:4001/v1"),
        ("openai", "http://intranet.example.com:4000/other/v1"),
        ("anthropic", private),
    ]:
        with pytest.raises(PermissionDenied, match="private network"):
            save_model_key(organization, provider, key="moved", base_url=url, by=manager)
    assert model_keys(organization) == [ModelKey("openai", "last", private, "organization")]


@pytest.mark.parametrize(
    ("provider", "typed"),
    [
        ("anthropic", "https://api.anthropic.com"),
        ("anthropic", "API.anthropic.com/v1/messages"),
        ("openai", "https://api.openai.com:443/v1/"),
        ("openai", "http://api.openai.com"),
    ],
)
def test_providers_own_url_is_saved_as_none(organization, manager, provider, typed):
    save_model_key(organization, provider, key="own", base_url=typed, by=manager)
    assert model_keys(organization)[0].base_url == ""


@pytest.mark.parametrize(
    ("provider", "key", "base_url", "words"),
    [
        ("anthropic", "sk-ant-oat01-hidden", "", "Subscriptions cannot be used"),
        ("anthropic", "export CLAUDE_CODE_OAUTH_TOKEN=sk-ant-oat01-hidden", HOST, "single person"),
        ("anthropic", '{ "refreshToken": "sk-ant-ort01-hidden" }', "", "Claude subscription"),
        ("openai", jwt({"https://api.openai.com/auth": {}}), "", "ChatGPT subscription"),
        ("anthropic", "sk-ant-admin01-hidden", "", "admin key"),
        ("openai", "sk-admin-hidden", "", "admin key"),
        ("openai", "sk-ant-api03-hidden", "", "Enter it under Anthropic"),
        ("anthropic", "sk-proj-hidden", "", "Enter it under OpenAI"),
    ],
)
def test_credential_that_cannot_work_is_refused_on_entry(
    client, organization, manager, provider, key, base_url, words
):
    fields = {"key": key, "base_url": base_url}
    page = save(client, manager, provider=provider, **fields)
    for response in (page, put(client, manager, provider, fields)):
        assert response.status_code in (400, 422)
        assert words in response.text
        assert key not in response.text
    assert model_keys(organization) == []


@pytest.mark.parametrize("key", ["sk-ant-api03-own", "sk-admin-own", jwt({"aud": "a gateway"})])
def test_gateway_takes_keys_of_other_shapes(organization, manager, key):
    save_model_key(organization, "openai", key=key, base_url=HOST, by=manager)
    assert [each.key for each in keys_for(organization, "codex")] == [key]


def test_subscription_token_as_the_servers_key_names_the_setting(organization, settings):
    settings.FOUNDRY_ANTHROPIC_API_KEY, settings.FOUNDRY_ANTHROPIC_BASE_URL = "sk-ant-oat01-a", ""
    settings.FOUNDRY_OPENAI_API_KEY = "server-openai"
    with pytest.raises(ValidationError, match=r"FOUNDRY_ANTHROPIC_API_KEY .*Subscriptions cannot"):
        keys_for(organization, "claude")
    assert [each.provider for each in keys_for(organization, "opencode")] == ["openai"]
    assert "Subscriptions cannot be used" in str(list(network.model_keys()))


def test_only_an_admin_changes_keys(client, organization, manager, teammate, outsider):
    save(client, manager, key="sk-own")
    for user, status in ((teammate, 403), (outsider, 404)):
        assert save(client, user, key="sk-new").status_code == status
        assert client.post(f"{PAGE}remove/", {"provider": "anthropic"}).status_code == status
    assert model_keys(organization)[0].key == "sk-own"
    client.force_login(manager)
    client.post(f"{PAGE}remove/", {"provider": "anthropic"})
    assert model_keys(organization) == []


def test_server_administrator_grants_and_withdraws_from_outside(client, owner, outsider, server):
    client.force_login(owner)
    assert "Elsewhere" in client.get("/server/model-keys/").text
    assert model_keys(outsider.organizations.get()) == []
    for allowed, count in (("yes", 2), ("yes", 2), ("no", 0)):
        client.post("/server/model-keys/elsewhere/", {"allowed": allowed})
        assert len(model_keys(outsider.organizations.get())) == count
    actions = AuditEntry.objects.order_by("id").values_list("action", flat=True)
    assert list(actions) == ["server_keys.granted", "server_keys.withdrawn"]


def test_owner_cannot_grant_themselves_the_servers_keys(client, outsider):
    client.force_login(outsider)
    assert client.get("/server/model-keys/").status_code == 403
    for slug in ("elsewhere", "missing"):
        assert client.post(f"/server/model-keys/{slug}/", {"allowed": "yes"}).status_code == 403
    assert not outsider.organizations.get().uses_server_keys
