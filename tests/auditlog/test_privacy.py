"""What happens to an account is in the log of its personal organization, which can have guests."""

import pytest

from auditlog.models import AuditEntry
from auditlog.wording import PHRASES
from organizations.actions.members import add_member
from tests.api.conftest import Caller
from users.actions.accounts import create_user

# The last three are what the inspector records about a person.
PRIVATE = [name for name in PHRASES if name.startswith("account.")]
PRIVATE += ["inspector.called", "job.cancelled", "job.retried"]


@pytest.fixture
def host(db):
    user = create_user("host@example.com", name="Host", password="a long password")
    about = {"subject_type": "user", "subject_id": user.pk, "details": {"note": "Confidential"}}
    for action in PRIVATE:
        AuditEntry.objects.create(
            organization_id=user.personal_organization.pk, action=action, **about
        )
    return user


def everything_shown(client, user):
    client.force_login(user)
    api = Caller(user).client
    responses = [
        *(client.get(f"/o/host/settings/audit{end}") for end in ("/", ".csv", ".jsonl")),
        *(api.get(f"/api/v1/orgs/host/audit{end}") for end in ("", ".csv", ".jsonl")),
    ]
    assert {each.status_code for each in responses} == {200}
    return [b"".join(each).decode() for each in responses]


@pytest.mark.filterwarnings("ignore:StreamingHttpResponse must consume")
@pytest.mark.parametrize("guest", ["teammate", "owner"])
def test_only_the_person_reads_about_their_account(client, host, guest, request):
    add_member(host.personal_organization, guest := request.getfixturevalue(guest))
    guest.memberships.update(role="owner")
    for text in everything_shown(client, guest):
        assert "member.added" in text
        assert not [word for word in ("Confidential", *PRIVATE) if word in text]
    assert Caller(guest).items("/orgs/host/audit?action=account.signed_in") == []
    for text in everything_shown(client, host):
        assert all(action in text for action in PRIVATE)


def test_a_period_that_ends_before_it_begins_is_named(client, teammate):
    client.force_login(teammate)
    query = "?since=2026-03-02&until=2026-03-01"
    api = Caller(teammate).client
    for response in (
        *(client.get(f"/o/acme/settings/audit{end}{query}") for end in ("/", ".csv")),
        *(api.get(f"/api/v1/orgs/acme/audit{end}{query}") for end in ("", ".csv", ".jsonl")),
    ):
        assert response.status_code == 400
        assert "ends before it begins" in response.text
        assert "Nothing matches" not in response.text
    assert "Nothing matches" not in client.get("/o/acme/settings/audit/?since=soon").text
    one_day = client.get("/o/acme/settings/audit/?since=2001-03-01&until=2001-03-01")
    assert "Nothing matches" in one_day.text
