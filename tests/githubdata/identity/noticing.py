"""The two ways in which Foundry comes to know of a change on GitHub."""

import pytest
from django.test import Client

from foundry.core.jobs import enqueue
from tests.support.jobs import drain


def by_webhook(github):
    assert github.hooks.deliver(Client())
    drain()


def by_recurring_check(github):
    github.hooks.drop()
    enqueue("github.check_access", "test")
    drain(ahead=300)


either_way = pytest.mark.parametrize("notice", [by_webhook, by_recurring_check])
