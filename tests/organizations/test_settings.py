import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from auditlog.models import AuditEntry
from foundry.core.errors import Conflict
from organizations.access import role_of
from organizations.actions.members import create_invitation
from organizations.actions.organizations import create_organization
from organizations.actions.repositories import add_repository
from organizations.models import Organization
from tests.support.people import person

PAGES = ["settings", "repositories", "model_keys", "members", "audit"]


@pytest.mark.parametrize("page", PAGES)
def test_page_is_for_members_only(client, owner, teammate, outsider, repository, page):
    url = reverse(page, args=["acme"])
    assert client.get(url).url.startswith("/sign-in/")
    for user, status in ((owner, 200), (teammate, 200), (outsider, 404)):
        client.force_login(user)
        assert client.get(url).status_code == status


@pytest.mark.parametrize("page", PAGES)
def test_page_costs_the_same_however_much_it_lists(client, organization, owner, page):
    def queries_with(numbers):
        for number in numbers:
            admin = person(f"admin{number}@example.com", organization, "admin")
            add_repository(organization, f"github.com/acme/app{number}", by=admin)
            create_invitation(organization, role="member", days=1, by=admin)
        with CaptureQueriesContext(connection) as queries:
            assert client.get(reverse(page, args=["acme"])).status_code == 200
        return len(queries)

    client.force_login(owner)
    client.get(reverse(page, args=["acme"]))
    assert queries_with([0]) == queries_with(range(1, 10))


@pytest.mark.parametrize(("actor", "uses_server_keys"), [("owner", True), ("teammate", False)])
def test_anyone_creates_an_organization_and_owns_it(client, request, actor, uses_server_keys):
    client.force_login(user := request.getfixturevalue(actor))
    response = client.post("/organizations/new/", {"name": "  Café   Team "})
    assert response.url == "/o/cafe-team/settings/members/"
    created = Organization.objects.get(name="Café Team")
    assert role_of(user, created) == "owner"
    assert created.uses_server_keys == uses_server_keys


@pytest.mark.parametrize("name", ["Acme", "修复 🚀", "x" * 100, "../<b>"])
def test_any_name_gets_a_slug_of_its_own(client, teammate, name):
    client.force_login(teammate)
    assert client.post("/organizations/new/", {"name": name}, follow=True).status_code == 200
    assert teammate.organizations.exclude(slug="acme").get().name == name


@pytest.mark.parametrize(
    ("actor", "name", "status"),
    [
        ("manager", "Apex", 302),
        ("manager", " ", 400),
        ("teammate", "Apex", 403),
        ("outsider", "Apex", 404),
    ],
)
def test_who_may_rename(client, request, organization, actor, name, status):
    client.force_login(request.getfixturevalue(actor))
    assert client.post("/o/acme/settings/", {"name": name}).status_code == status
    assert Organization.objects.get(slug="acme").name == ("Apex" if status == 302 else "Acme")
    assert AuditEntry.objects.filter(action="organization.renamed").exists() == (status == 302)


def test_only_owned_organizations_count_towards_the_limit(teammate, monkeypatch):
    monkeypatch.setattr("organizations.actions.organizations.MOST_OWNED", 2)
    for name in ("One", "Two"):
        create_organization(name, by=teammate)
    with pytest.raises(Conflict, match="at most 2 organizations"):
        create_organization("Three", by=teammate)
    assert not Organization.objects.filter(name="Three").exists()
