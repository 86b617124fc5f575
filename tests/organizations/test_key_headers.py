import pytest
from django.core.exceptions import ValidationError

from auditlog.models import AuditEntry
from organizations.key_headers import clean_headers
from organizations.models import ProviderKey
from organizations.selectors import model_keys
from tests.api.conftest import Caller
from tests.organizations.test_model_keys import PAGE, save

RESERVED = ["Host", "Content-Length", "Transfer-Encoding", "Connection", "Accept-Encoding", "TE"]
CLEAN = {"anthropic-workspace-id": "wrkspc_1", "x-route": "Bearer a:b"}


@pytest.mark.parametrize(
    "pasted",
    [
        "anthropic-workspace-id: wrkspc_1\nx-route: Bearer a:b",
        "\ufeff\r\n  Anthropic-Workspace-Id:wrkspc_1 \r\n\r\nX-Route :\xa0Bearer a:b\r\n",
        "-H \"anthropic-workspace-id: wrkspc_1\" \\\n  --header 'x-route: Bearer a:b'",
        '{\n  "anthropic-workspace-id": "wrkspc_1",\n  "x-route": "Bearer a:b"\n}',
        '{"anthropic-workspace-id": "wrkspc_1", "x-route": "Bearer a:b"}',
        "'anthropic-workspace-id: wrkspc_1'\nx-route: \"Bearer a:b\"",
        {"Anthropic-Workspace-Id": "wrkspc_1\n", " x-route": "Bearer a:b"},
    ],
)
def test_headers_as_people_paste_them_equal_the_clean_form(pasted):
    assert clean_headers(pasted) == CLEAN


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("a: 1\n\nhush", "Line 3 "),
        ("hush hush: 1", "Header 1 has no valid name"),
        (": hush", "Header 1 has no valid name"),
        ({"a": "1", "hush\r\nb": "1"}, "Header 2 has no valid name"),
        ({"a" * 101: "hush"}, "at most 100"),
        ("a:", "“a” has no value"),
        ("a: hush\nA: hush", "“a” is given twice"),
        ({"a": "hush\r\nb: 1"}, "control character"),
        ("a: hush\x0bb: 1", "control character"),
        ("a: hush…", "outside ASCII"),
        ({f"a{n}": "hush" for n in range(21)}, "at most 20"),
        ({"a": "hush" * 2_000}, "8,000"),
        ("\n" * 20_000, "8,000"),
        *[(f"{name}: hush", "cannot be set") for name in RESERVED],
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_header_is_refused_without_its_value(given, words):
    with pytest.raises(ValidationError, match=words) as refusal:
        clean_headers(given)
    assert "hush" not in str(refusal.value)


def test_headers_at_the_limits_are_taken():
    assert len(clean_headers({f"a{n:02}": "v" * 397 for n in range(20)})) == 20


def test_values_go_in_and_only_names_come_out(client, organization, manager):
    api = Caller(manager)
    save(client, manager, key="sk-own", headers="Anthropic-Workspace-Id: hush-hush")
    assert model_keys(organization)[0].request_headers["anthropic-workspace-id"] == "hush-hush"
    (listed,) = api.items("/orgs/acme/model-keys")
    assert listed["headers"] == ["anthropic-workspace-id"]
    page = client.get(PAGE).text
    assert "Saved: anthropic-workspace-id" in page
    assert "hush" not in str(
        [page, listed, *ProviderKey.objects.values(), *AuditEntry.objects.values()]
    )


@pytest.mark.parametrize(
    "fields",
    [
        {"headers": "a: hush"},
        {"key": "sk-new", "headers": "a: hush\nhush"},
        {"key": "sk-new", "headers": "a: hush", "base_url": "ftp://models.example.com"},
        {"key": "sk-new", "headers": "Authorization: Bearer sk-ant-oat01-hush"},
    ],
)
def test_refused_form_shows_no_value_and_changes_nothing(client, organization, manager, fields):
    save(client, manager, key="sk-own", headers="b: earlier")
    response = save(client, manager, **fields)
    assert (response.status_code, "hush" in response.text) == (400, False)
    assert model_keys(organization)[0].headers == {"b": "earlier"}


def test_stored_headers_do_not_follow_a_new_key_to_another_host(client, organization, manager):
    save(client, manager, key="sk-own", headers="x-team: hush")
    save(client, manager, key="mine", base_url="https://models.example.com")
    assert model_keys(organization)[0].headers == {}
    assert "saved, without the earlier x-team" in client.get(PAGE).text


def test_key_can_be_entered_again_after_the_secret_key_has_changed(client, organization, manager):
    organization.provider_keys.create(provider="anthropic", sealed_key="x", sealed_headers="x")
    client.force_login(manager)
    assert client.get(PAGE).status_code == 200
    assert save(client, manager, key="sk-own").status_code == 302
