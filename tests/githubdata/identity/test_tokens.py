from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.db import connection
from django.urls import reverse
from django.utils import timezone

from githubdata.client import GithubError
from githubdata.identity import NotConnected, has_identity, user_client
from githubdata.models import Identity
from tests.githubdata.identity.noticing import by_webhook, either_way

REFRESH = "POST /login/oauth/access_token"


@pytest.fixture
def expired(github, come_back, teammate):
    come_back(github.user("bob"), teammate)
    github.expire_tokens()
    github.requests.clear()
    Identity.objects.update(expires_at=timezone.now())


def who(user):
    return user_client(user).get("/user")["login"]


def test_someone_who_never_connected_is_told_to(teammate):
    with pytest.raises(NotConnected, match="Connect GitHub"):
        user_client(teammate)


@pytest.mark.django_db(transaction=True)
def test_many_callers_share_one_refresh_outside_any_transaction(github, expired, teammate):
    leases = []

    def ask(_):
        try:
            return who(teammate)
        finally:
            connection.close()

    def look(request):
        leases.append(Identity.objects.exclude(refreshing_until=None).count())
        connection.close()

    # The lease is visible from the stand-in's thread only if it has been committed.
    github.on_request(look, matching=REFRESH)
    github.slow(0.3, matching=REFRESH)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(ask, range(4))) == ["bob"] * 4
    assert leases == [1]


def test_a_client_outlives_a_refresh_made_elsewhere(github, expired, teammate):
    earlier = user_client(teammate)
    Identity.objects.update(expires_at=timezone.now())
    assert who(teammate) == "bob"
    assert earlier.get("/user")["login"] == "bob"
    assert len(github.asked(REFRESH)) == 2


def test_the_lease_of_a_process_that_died_runs_out(expired, teammate):
    Identity.objects.update(refreshing_until=timezone.now() + timedelta(seconds=0.2))
    assert who(teammate) == "bob"


@pytest.mark.parametrize("trouble", ["outage", "wrong secret"])
def test_trouble_during_a_refresh_loses_nothing(trouble, github, expired, teammate):
    secret = github.app.client_secret
    if trouble == "outage":
        github.down()
    else:
        github.app.client_secret = "another"
    with pytest.raises(GithubError):
        who(teammate)
    github.recover()
    github.app.client_secret = secret
    assert who(teammate) == "bob"


def test_tokens_that_never_expire_work_until_revoked(github, come_back, teammate):
    github.user_token_seconds = None
    come_back(bob := github.user("bob"), teammate)
    assert who(teammate) == "bob"
    github.revoke(bob)
    with pytest.raises(NotConnected, match="Connect GitHub again"):
        who(teammate)


@either_way
def test_a_revoked_authorization_shows_until_connected_again(
    notice, github, acme, come_back, teammate
):
    client = come_back(acme.bob, teammate).client
    github.revoke(acme.bob)
    notice(github)
    assert not has_identity(teammate)
    assert not teammate.repository_access.exists()
    assert "no longer accepts your authorization" in client.get(reverse("account")).text

    come_back(acme.bob, teammate)
    assert teammate.repository_access.count() == 2


def test_late_word_of_a_revocation_spares_the_new_token(github, acme, come_back, teammate):
    come_back(acme.bob, teammate)
    github.revoke(acme.bob)
    come_back(acme.bob, teammate)
    by_webhook(github)
    assert who(teammate) == "bob"


def test_a_changed_secret_key_asks_to_connect_again(expired, teammate, settings):
    settings.SECRET_KEY = "another"
    with pytest.raises(NotConnected, match="Connect GitHub again"):
        who(teammate)
