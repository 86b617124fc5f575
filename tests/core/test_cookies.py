"""Foundry's cookies over HTTPS, where a sibling name can set any that lacks the prefix."""

import pytest
from asgiref.sync import async_to_sync
from channels.testing import WebsocketCommunicator
from django.contrib.sessions.backends.db import SessionStore as ReleasedStore
from django.test import Client

from foundry.asgi import application
from foundry.core.sessions import MARK
from foundry.settings.security import settings_for_url
from users.actions.sign_in import create_login_link

URL = "https://foundry.example.com"
SESSION, CSRF = "__Host-foundry_session", "__Host-foundry_csrf"
TOKEN = "a" * 32


@pytest.fixture(autouse=True)
def https(settings):
    for name, value in settings_for_url(URL).items():
        setattr(settings, name, value)


def browser(**cookies):
    client = Client(enforce_csrf_checks=True, headers={"Host": "foundry.example.com"})
    client.cookies.load(cookies)
    return client


def new_session(user):
    (client := Client()).force_login(user)
    return client.session.session_key


def released_session(user):
    session = ReleasedStore(new_session(user))
    del session[MARK]
    session.save()
    return session.session_key


def who(client, **headers):
    user = client.get("/account/", headers=headers).wsgi_request.user
    return user if user.is_authenticated else None


def rename(client, token):
    headers = {"X-CSRFToken": token, "Origin": URL}
    return client.post("/account/name/", {"name": "Ada"}, headers=headers).status_code


def test_every_cookie_is_one_that_only_this_host_can_set(owner):
    (client := browser()).get(create_login_link(owner))
    assert rename(client, client.cookies[CSRF].value) == 302
    assert set(client.cookies) == {SESSION, CSRF, "__Host-messages"}
    for cookie in client.cookies.values():
        assert (cookie["secure"], cookie["path"], cookie["domain"]) == (True, "/", "")
    assert client.cookies[SESSION]["httponly"]

    message = client.cookies["__Host-messages"].value
    assert "Name saved" in client.get("/account/").text
    assert client.cookies["__Host-messages"]["max-age"] == 0
    client.cookies["messages"] = message
    assert "Name saved" not in client.get("/account/").text


def test_over_plain_http_the_names_stay(owner, settings):
    settings.SESSION_COOKIE_SECURE = settings.CSRF_COOKIE_SECURE = False
    (client := browser()).get(create_login_link(owner))
    assert set(client.cookies) == {"foundry_session", "foundry_csrf"}
    assert who(client) == owner


def test_the_upgrade_signs_nobody_out_and_an_open_tab_goes_on(owner):
    client = browser(foundry_session=released_session(owner), foundry_csrf=TOKEN)
    assert rename(client, TOKEN) == 302
    assert client.cookies[SESSION]["httponly"]
    assert client.cookies[SESSION]["max-age"] == 30 * 24 * 60 * 60
    del client.cookies["foundry_session"]
    assert (who(client), rename(client, TOKEN)) == (owner, 302)

    # Signing in again replaces the token, which the old script reads under the old name.
    client.get(create_login_link(owner))
    assert rename(client, TOKEN) == 403
    assert rename(client, client.cookies["foundry_csrf"].value) == 302


def test_requests_that_set_out_together_with_the_old_cookie_all_pass(owner):
    key = released_session(owner)
    assert [who(browser(foundry_session=key)) for _ in range(2)] == [owner, owner]


def test_a_planted_cookie_signs_nobody_in(owner, outsider):
    assert who(browser(foundry_session=new_session(outsider))) is None
    assert who(browser(foundry_session="b" * 32)) is None

    old = released_session(outsider)
    assert who(browser(foundry_session=old, **{SESSION: new_session(owner)})) == owner
    signed_out = browser(foundry_session=old, **{CSRF: TOKEN})
    assert who(signed_out) is None
    both = f"foundry_session={released_session(owner)}; foundry_session={old}"
    assert who(browser(), Cookie=both) is None


@pytest.mark.parametrize("space", ["\xa0", "\x85"])
def test_a_name_that_only_looks_prefixed_is_ignored(owner, outsider, space):
    cookies = f"{SESSION}={new_session(owner)}; {space}{SESSION}={new_session(outsider)}"
    assert who(browser(), Cookie=cookies) == owner


def test_a_planted_token_passes_no_check(owner):
    client = browser(foundry_csrf=TOKEN, **{SESSION: new_session(owner)})
    assert rename(client, TOKEN) == 403


def test_an_old_session_cannot_be_kept_fit_for_planting(outsider):
    key = released_session(outsider)
    browser(**{SESSION: key}).get(create_login_link(outsider))
    assert who(browser(**{SESSION: key})) == outsider
    assert who(browser(foundry_session=key)) is None


@pytest.mark.django_db(transaction=True)
def test_a_socket_goes_by_the_same_cookies(owner, valkey):
    @async_to_sync
    async def connects(cookie):
        sent = {"host": "foundry.example.com", "origin": URL, "cookie": cookie}
        headers = [(name.encode(), value.encode()) for name, value in sent.items()]
        socket = WebsocketCommunicator(application, "/live/", headers)
        is_accepted, _ = await socket.connect(timeout=30)
        await socket.disconnect(timeout=30)
        return is_accepted

    old, new = released_session(owner), new_session(owner)
    expected = {
        f"{SESSION}={new}": True,
        f"foundry_session={old}": True,
        f"foundry_session={new}": False,
        f"{SESSION}={'b' * 32}; foundry_session={old}": False,
    }
    assert {cookie: connects(cookie) for cookie in expected} == expected
