from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from django.db import connection

from auditlog.models import AuditEntry
from foundry.core.errors import USER_ERRORS, Conflict
from organizations.access import role_of
from organizations.actions.members import add_member, change_role, remove_member
from organizations.models import Membership
from tests.support.people import person
from users.actions.accounts import find_or_create_user

SETTINGS = "/o/acme/settings"


def act(client, actor, subject, action, **data):
    client.force_login(actor)
    return client.post(f"{SETTINGS}/members/{subject.memberships.get().pk}/{action}/", data)


@pytest.mark.parametrize(
    ("actor", "subject", "role", "status", "result"),
    [
        ("owner", "teammate", "owner", 302, "owner"),
        ("owner", "manager", "member", 302, "member"),
        ("owner", "teammate", "emperor", 400, "member"),
        ("owner", "owner", "admin", 409, "owner"),
        ("manager", "teammate", "admin", 302, "admin"),
        ("manager", "manager", "owner", 403, "admin"),
        ("manager", "owner", "member", 403, "owner"),
        ("teammate", "teammate", "admin", 403, "member"),
        ("outsider", "teammate", "admin", 404, "member"),
        ("owner", "outsider", "member", 404, "owner"),
    ],
)
def test_who_may_change_a_role(client, request, actor, subject, role, status, result):
    actor, subject = map(request.getfixturevalue, (actor, subject))
    assert act(client, actor, subject, "role", role=role).status_code == status
    assert subject.memberships.get().role == result
    assert AuditEntry.objects.filter(action="member.role_changed").exists() == (status == 302)


@pytest.mark.parametrize(
    ("actor", "subject", "status"),
    [
        ("owner", "manager", 302),
        ("manager", "teammate", 302),
        ("manager", "owner", 403),
        ("teammate", "manager", 403),
        ("outsider", "teammate", 404),
        ("owner", "outsider", 404),
        ("owner", "owner", 409),
    ],
)
def test_who_may_remove(client, request, actor, subject, status):
    actor, subject = map(request.getfixturevalue, (actor, subject))
    assert act(client, actor, subject, "remove").status_code == status
    assert subject.memberships.exists() == (status != 302)


def test_removal_closes_the_door_and_the_sockets(client, owner, teammate, frames_to):
    with frames_to(f"user.{teammate.pk}") as frames:
        act(client, owner, teammate, "remove")
    assert frames == [{"type": "access_changed"}]
    client.force_login(teammate)
    assert client.get(f"{SETTINGS}/members/").status_code == 404


def test_member_can_leave(client, owner, teammate, frames_to):
    client.force_login(teammate)
    with frames_to(f"user.{teammate.pk}") as frames:
        assert client.post(f"{SETTINGS}/leave/").url == "/"
    assert frames == [{"type": "access_changed"}]
    assert AuditEntry.objects.get().action == "member.left"
    assert client.post(f"{SETTINGS}/leave/").status_code == 404


def test_last_owner_leaves_only_after_naming_another(client, owner, teammate):
    client.force_login(owner)
    assert "needs an owner" in client.post(f"{SETTINGS}/leave/").text
    act(client, owner, teammate, "role", role="owner")
    client.post(f"{SETTINGS}/leave/")
    assert not owner.memberships.exists()


def test_nobody_loses_their_personal_organization(teammate):
    user, _ = find_or_create_user("new@example.com")
    personal = user.personal_organization
    add_member(personal, teammate)
    change_role(personal.memberships.get(user=teammate), "owner", by=user)
    with pytest.raises(Conflict, match="personal"):
        remove_member(user.memberships.get(), by=teammate)
    assert role_of(user, personal) == "owner"


def test_removing_someone_who_just_left_says_so(owner, teammate):
    stale = teammate.memberships.get()
    remove_member(teammate.memberships.get(), by=teammate)
    with pytest.raises(Conflict, match="no longer a member"):
        remove_member(stale, by=owner)


@pytest.mark.django_db(transaction=True)
def test_owners_who_all_step_down_at_once_leave_exactly_one(organization):
    owners = [person(f"owner{n}@example.com", organization, "owner") for n in range(6)]
    together = Barrier(len(owners))

    def step_down(user):
        membership = user.memberships.get()
        together.wait()
        try:
            if user.pk % 2:
                remove_member(membership, by=user)
            else:
                change_role(membership, "member", by=user)
        except USER_ERRORS:
            return "refused"
        finally:
            connection.close()

    with ThreadPoolExecutor(len(owners)) as pool:
        outcomes = list(pool.map(step_down, owners))
    assert outcomes.count("refused") == 1
    assert Membership.objects.filter(role="owner").count() == 1
