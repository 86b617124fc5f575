from datetime import timedelta
from ipaddress import ip_network

import pytest
from django.test import Client, RequestFactory
from django.utils import timezone
from redis import Redis

from foundry import api
from foundry.core.throttling import Throttle, TooManyRequests
from tests.api.conftest import Caller
from users.http import address_of
from users.models import PasswordAttempt


@pytest.fixture
def counting(valkey, settings, monkeypatch):
    """Both limits are 2, and nothing is counted yet."""
    settings.FOUNDRY_API_CALLS_PER_MINUTE = settings.FOUNDRY_WRONG_TOKENS_PER_MINUTE = 2
    monkeypatch.setattr("foundry.core.throttling.WINDOW", 3600)
    for throttle in (api.people, api.strangers):
        monkeypatch.setattr(throttle, "paused_until", 0)

    def forget():
        for key in valkey.keys("foundry:calls:*"):
            valkey.delete(key)

    forget()
    yield forget
    forget()


def statuses(caller, count, **options):
    return [caller.send("GET", "/me", **options).status_code for _ in range(count)]


def test_a_persons_tokens_share_a_limit_that_ends(counting, as_owner, as_teammate, owner):
    assert statuses(as_owner, 2) == [200, 200]
    refused = Caller(owner).send("GET", "/me")
    assert (refused.status_code, 0 < int(refused["Retry-After"]) <= 3600) == (429, True)
    assert refused.json() == {"detail": "Too many calls: the limit is 2 a minute for one person."}
    assert statuses(as_teammate, 1) == [200]
    counting()
    assert statuses(as_owner, 1) == [200]


def test_wrong_tokens_are_limited_by_address_and_lock_nobody_out(counting, as_owner):
    guesser = Caller(token="wrong")
    assert statuses(guesser, 3) == [401, 401, 429]
    assert statuses(guesser, 1, headers={"X-Forwarded-For": "192.0.2.1"}) == [401]
    assert statuses(as_owner, 1) == [200]


def test_processes_count_together(counting):
    Throttle("here").count("someone", limit=1)
    with pytest.raises(TooManyRequests):
        Throttle("here").count("someone", limit=1)


def test_a_limit_of_zero_is_none(counting, as_owner, settings):
    settings.FOUNDRY_API_CALLS_PER_MINUTE = 0
    assert statuses(as_owner, 3) == [200] * 3


def test_without_redis_calls_pass_and_it_is_left_alone(counting, as_owner, monkeypatch, tmp_path):
    tries = []

    def away():
        tries.append(1)
        return Redis.from_url(f"unix://{tmp_path}/none")

    monkeypatch.setattr("foundry.core.throttling.redis", away)
    monkeypatch.setattr("foundry.core.throttling.OUTAGE_PAUSE_SECONDS", 3600)
    assert (statuses(as_owner, 4), len(tries)) == ([200] * 4, 1)


def test_sign_in_says_when_to_come_back(db, settings):
    settings.FOUNDRY_WRONG_PASSWORDS = 2
    guess = {"email": "owner@example.com", "password": "wrong"}
    assert [Client().post("/sign-in/", guess).status_code for _ in "12"] == [400, 400]
    PasswordAttempt.objects.update(at=timezone.now() - timedelta(minutes=5))
    refused = Client().post("/sign-in/", guess)
    assert (refused.status_code, 300 < int(refused["Retry-After"]) <= 600) == (429, True)
    assert "Too many wrong passwords" in refused.text


@pytest.mark.parametrize(
    ("peer", "forwarded", "caller"),
    [
        ("127.0.0.1", "", "127.0.0.1"),
        ("127.0.0.1", "192.0.2.1", "192.0.2.1"),
        ("127.0.0.1", "198.51.100.9, 192.0.2.1, 10.0.0.2", "192.0.2.1"),
        ("192.0.2.1", "198.51.100.9", "192.0.2.1"),
        ("::ffff:10.0.0.2", "192.0.2.1:4711", "192.0.2.1"),
        ("127.0.0.1", "[2001:db8::7]:4711", "2001:db8::/64"),
        ("127.0.0.1", "192.0.2.1, unknown", "127.0.0.1"),
        ("", "192.0.2.1", ""),
    ],
)
def test_only_trusted_proxies_say_who_is_calling(settings, peer, forwarded, caller):
    settings.FOUNDRY_TRUSTED_PROXIES = [*settings.FOUNDRY_TRUSTED_PROXIES, ip_network("10.0.0.0/8")]
    request = RequestFactory().get("/", REMOTE_ADDR=peer, headers={"X-Forwarded-For": forwarded})
    assert address_of(request) == caller
