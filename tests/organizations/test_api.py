import pytest

from auditlog.actions import append_audit_entry
from organizations.models import Repository
from users.actions.accounts import find_or_create_user
from users.actions.tokens import create_api_token

URL = "https://github.com/acme/app"


def test_me_lists_the_personal_organization_first(call, organization):
    user, _ = find_or_create_user("zed@example.com")
    organization.memberships.create(user=user)
    me = call(user, "GET", "/me").json()
    assert me["email"] == "zed@example.com"
    assert [each["slug"] for each in me["organizations"]] == ["zed", "acme"]


@pytest.mark.parametrize("header", ["", "Bearer", "Bearer wrong", "Basic b3duZXI6", "Bearer é"])
def test_without_a_valid_token_not_even_a_cookie_helps(client, owner, header):
    client.force_login(owner)
    response = client.get("/api/v1/me", headers={"Authorization": header})
    assert response.status_code == 401
    assert "Bearer TOKEN" in response.json()["detail"]


def test_deactivated_persons_token_is_refused(call, teammate):
    teammate.is_active = False
    teammate.save()
    assert call(teammate, "GET", "/me").status_code == 401


def test_token_wins_over_another_persons_cookie(client, owner, outsider):
    client.force_login(owner)
    token = create_api_token(outsider, "Test", by=outsider)
    response = client.get("/api/v1/me", headers={"Authorization": f"bearer  {token} "})
    assert response.json()["email"] == outsider.email


def test_schema_is_public(client):
    assert "/api/v1/me" in client.get("/api/v1/openapi.json").json()["paths"]


def test_added_repository_is_listed_without_its_token(call, teammate):
    added = call(teammate, "POST", "/orgs/acme/repos", {"url": URL, "token": "s3cret"})
    listed = call(teammate, "GET", "/orgs/acme/repos")
    assert added.status_code == 201
    assert listed.json() == {"items": [added.json()], "next": None}
    assert added.json()["url"] == URL
    assert b"s3cret" not in listed.content


@pytest.mark.parametrize(
    ("method", "path"), [("GET", "repos"), ("POST", "repos"), ("GET", "audit")]
)
def test_foreign_and_missing_organizations_look_alike(call, organization, outsider, method, path):
    slugs = ("acme", "nowhere", "a%00b")
    answers = [call(outsider, method, f"/orgs/{slug}/{path}", {"url": URL}) for slug in slugs]
    assert {answer.status_code for answer in answers} == {404}
    assert len({answer.content for answer in answers}) == 1
    assert not Repository.objects.exists()


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "words"),
    [
        ("POST", "/orgs/acme/repos", {}, 400, "url: Field required."),
        ("POST", "/orgs/acme/repos", "", 400, "body: Field required."),
        ("POST", "/orgs/acme/repos", {"url": 7}, 400, "url: Input should be a valid string."),
        ("POST", "/orgs/acme/repos", "[]", 400, "Field required"),
        ("POST", "/orgs/acme/repos", '{"url": ', 400, "not valid JSON"),
        ("POST", "/orgs/acme/repos", b"\xff", 400, "not valid JSON"),
        ("POST", "/orgs/acme/repos", '{"url": "\\ud800"}', 400, "not a repository"),
        pytest.param("POST", "/orgs/acme/repos", "[" * 99_999, 400, "not valid JSON", id="deep"),
        pytest.param("POST", "/orgs/acme/repos", " " * 30_000_000, 413, "larger than", id="huge"),
        ("POST", "/orgs/acme/repos", {"url": "ext::sh"}, 400, "not a repository"),
        ("POST", "/orgs/acme/repos", {"url": "/srv/app"}, 403, "server administrator"),
        ("GET", "/orgs/acme/audit?after=nonsense", None, 400, "cursor"),
        ("GET", "/orgs/acme/audit?after=%C3%A9:%00", None, 400, "cursor"),
        ("DELETE", "/me", None, 405, "method"),
        ("POST", "/nothing/here", {}, 404, "no such route"),
        ("GET", "/", None, 404, "no such route"),
    ],
)
def test_every_error_is_one_sentence(call, teammate, method, path, body, status, words):
    response = call(teammate, method, path, body)
    assert response.status_code == status
    assert list(response.json()) == ["detail"]
    assert words in response.json()["detail"]


def test_audit_pages_hold_each_entry_once_while_more_arrive(call, organization, owner):
    for number in range(70):
        append_audit_entry(organization.pk, f"test.{number}", organization, by=owner)
    first = call(owner, "GET", "/orgs/acme/audit").json()
    append_audit_entry(organization.pk, "test.later", organization, by=owner)
    second = call(owner, "GET", f"/orgs/acme/audit?after={first['next']}").json()
    actions = [entry["action"] for entry in first["items"] + second["items"]]
    assert actions == [f"test.{number}" for number in reversed(range(70))]
    assert second["next"] is None
    assert first["items"][0]["actor"] == owner.email
    assert call(owner, "GET", f"/orgs/acme/repos?after={first['next']}").status_code == 400


def test_paging_does_not_skip_rows_that_tie(call, organization, owner):
    made = Repository.objects.bulk_create(
        Repository(organization=organization, name=f"app{n % 2}", kind="http", url=f"{URL}{n}")
        for n in range(60)
    )
    first = call(owner, "GET", "/orgs/acme/repos").json()
    second = call(owner, "GET", f"/orgs/acme/repos?after={first['next']}").json()
    ids = [item["id"] for item in first["items"] + second["items"]]
    assert sorted(ids) == sorted(str(repository.pk) for repository in made)
