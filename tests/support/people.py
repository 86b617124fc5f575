"""An organization with its owner and a teammate, and someone who belongs elsewhere."""

import pytest

from organizations.models import Membership, Organization
from users.models import User


def person(email, organization, role, **fields):
    user = User.objects.create(email=email, **fields)
    Membership.objects.create(organization=organization, user=user, role=role)
    return user


@pytest.fixture
def organization(db):
    return Organization.objects.create(name="Acme", slug="acme", uses_server_keys=True)


@pytest.fixture
def owner(organization):
    return person("owner@example.com", organization, "owner", name="Owner", is_admin=True)


@pytest.fixture
def teammate(organization):
    return person("teammate@example.com", organization, "member", name="Teammate")


@pytest.fixture
def outsider(db):
    elsewhere = Organization.objects.create(name="Elsewhere", slug="elsewhere")
    return person("outsider@example.com", elsewhere, "owner", name="Outsider")
