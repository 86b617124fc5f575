"""What a page on another origin gets from Foundry, by the headers that its browser adds."""

import pytest
from django.contrib.auth import get_user

from foundry.core.other_sites import ONLY_LINKS
from users.actions.sign_in import create_login_link
from users.actions.tokens import create_api_token

elsewhere = pytest.mark.parametrize("site", ["same-site", "cross-site"])


def asked(site, mode="navigate", destination="document"):
    return {"Sec-Fetch-Site": site, "Sec-Fetch-Mode": mode, "Sec-Fetch-Dest": destination}


@elsewhere
def test_another_site_can_only_link(client, owner, site):
    client.force_login(owner)
    assert client.get("/account/", headers=asked(site)).status_code == 200
    for path in ("/account/", "/admin/", "/inspector/", "/api/v1/me", "/static/js/main.js"):
        for method, headers in [
            ("GET", asked(site, "cors", "empty")),
            ("GET", asked(site, "no-cors", "image")),
            ("GET", asked(site, "no-cors", "script")),
            ("GET", asked(site, "navigate", "iframe")),
            ("GET", asked(site, "navigate", "object")),
            ("GET", asked(site) | {"Sec-Purpose": "prefetch;prerender"}),
            ("GET", asked(site, "no-cors", "image") | {"Authorization": "Basic YTpi"}),
            ("OPTIONS", asked(site, "cors", "empty")),
            ("POST", asked(site)),
        ]:
            response = client.generic(method, path, headers=headers)
            assert (response.status_code, ONLY_LINKS in response.text) == (403, True), headers


def test_an_api_client_built_on_a_browser_gets_through(client, owner):
    token = {"Authorization": f"Bearer {create_api_token(owner, 'Test', by=owner)}"}
    headers = asked("cross-site", "cors", "empty") | token
    assert client.get("/api/v1/me", headers=headers).status_code == 200


@pytest.mark.parametrize("path", ["/sign-in/", "/static/logo.svg", "/api/v1/me", "/nowhere/"])
def test_no_answer_may_be_embedded(client, db, path):
    assert client.get(path)["Cross-Origin-Resource-Policy"] == "same-origin"


@pytest.mark.parametrize("site", ["same-origin", "same-site", "cross-site"])
def test_a_sign_in_link_on_a_page_asks_first(client, owner, outsider, site):
    client.force_login(owner)
    link = create_login_link(outsider)
    assert f"It is for {outsider.email}." in client.get(link, headers=asked(site)).text
    assert get_user(client) == owner

    assert client.post(link, headers=asked("same-origin")).url == "/"
    assert get_user(client) == outsider
    assert client.get(link, headers=asked(site)).status_code == 404


def test_a_pasted_sign_in_link_does_not_ask(client, owner):
    client.get(create_login_link(owner), headers=asked("none"))
    assert get_user(client) == owner
