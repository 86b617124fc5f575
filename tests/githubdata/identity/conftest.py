from types import SimpleNamespace

import pytest
from django.test import Client
from django.urls import reverse

from githubdata.actions.installations import link_installation
from organizations.models import Repository
from tests.support.jobs import drain


@pytest.fixture
def come_back(github, db):
    """`come_back(account)` visits GitHub and returns the callback's response, with its `client`."""

    def by_github(account, user=None, *, next="", **fields):
        client = Client()
        if user:
            client.force_login(user)
        leaving = client.post(reverse("github_login", query={"next": next}), fields)
        return client.get(github.agree(leaving["Refresh"].partition("url=")[2], account))

    return by_github


@pytest.fixture
def acme(github, organization, owner, come_back):
    """Linked and synced. Alice is `owner`. Bob may write to web and read docs, but not payroll."""
    alice, bob = github.user("alice"), github.user("bob")
    account = github.organization("acme", admins=[alice], members=[bob], base_permission=None)
    web, docs, payroll = (github.repository(account, name) for name in ("web", "docs", "payroll"))
    github.grant(web, bob, "write")
    github.grant(docs, bob, "read")
    installation = github.install(account)
    come_back(alice, owner)
    link_installation(organization, installation.id, by=owner)
    drain()
    github.hooks.drop()
    return SimpleNamespace(**locals())


@pytest.fixture
def web(acme):
    return Repository.objects.get(name="acme/web")
