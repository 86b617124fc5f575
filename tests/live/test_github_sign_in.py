"""Signing in against a GitHub emulator that others wrote."""

import re

import requests
from django.conf import settings

from tests.support.visitor import Visitor


def come_by_github(site, emulator, login, http=None, **fields):
    http = http or requests.Session()
    http.trust_env = False
    http.get(f"{site.url}/sign-in/")
    fields["csrfmiddlewaretoken"] = http.cookies[settings.CSRF_COOKIE_NAME]
    leaving = http.post(f"{site.url}/accounts/github/login/", fields)
    return http.get(emulator.agree(leaving.headers["Refresh"].partition("url=")[2], login)), http


def test_only_an_invitation_lets_a_newcomer_in_and_then_github_is_enough(emulated):
    site, emulator = emulated
    refused, _ = come_by_github(site, emulator, "carol")
    assert refused.status_code == 403
    assert "Ask for an invitation" in refused.text

    members = Visitor(site.owner).post("members", site.slug, role="member", days=1)
    secret = re.search(r"/join/([\w-]+)/", members.text)[1]
    joined, _ = come_by_github(site, emulator, "carol", invitation=secret)
    assert joined.url == f"{site.url}/o/{site.slug}/"

    _, http = come_by_github(site, emulator, "carol")
    assert "Signed in as carol@example.com" in http.get(f"{site.url}/account/").text


def test_an_existing_account_connects_github_and_signs_in_with_it(emulated):
    site, emulator = emulated
    teammate = Visitor(site.member("teammate@example.com"))
    connected, _ = come_by_github(site, emulator, "bob", teammate.http)
    assert "Connected to bob on GitHub" in connected.text

    _, http = come_by_github(site, emulator, "bob")
    assert "Signed in as teammate@example.com" in http.get(f"{site.url}/account/").text
