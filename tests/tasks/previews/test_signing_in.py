from datetime import timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
from django.utils import timezone

from auditlog.models import AuditEntry
from tasks.models import PreviewSignIn
from tasks.previews.actions import access_preview, redeem
from tasks.previews.addresses import Preview


@pytest.fixture
def preview(task):
    return Preview(task.pk, 3000, "")


@pytest.fixture
def key(client, task, teammate):
    client.force_login(teammate)
    link = client.get(f"/tasks/{task.pk}/previews/3000/").headers["Location"]
    return parse_qs(urlsplit(link).query)["key"][0]


def test_a_key_is_no_cookie_and_works_once(preview, key, teammate, task):
    assert access_preview(preview, key) is None
    assert access_preview(preview, cookie := redeem(preview, key)) == (teammate, task)
    assert redeem(preview, key) == redeem(preview, cookie) == ""
    assert AuditEntry.objects.filter(action="preview.opened").count() == 1


def test_a_key_lasts_a_minute(preview, key):
    assert PreviewSignIn.objects.get().expires_at < timezone.now() + timedelta(seconds=61)
    PreviewSignIn.objects.update(expires_at=timezone.now())
    assert redeem(preview, key) == ""


@pytest.mark.parametrize("change", ["sign-out", "password", "closed", "removed", "isolation"])
def test_a_cookie_ends_with_what_it_rests_on(preview, key, client, teammate, set_isolation, change):
    cookie = redeem(preview, key)
    if change == "sign-out":
        client.logout()
    elif change == "password":
        teammate.set_password("another one")
    elif change == "closed":
        teammate.is_active = False
    elif change == "removed":
        teammate.memberships.all().delete()
    else:
        set_isolation(False)
    teammate.save()
    assert access_preview(preview, cookie) is None


@pytest.mark.parametrize("port", [0, 65536, 10**30])
def test_a_port_is_a_port(client, task, owner, port):
    client.force_login(owner)
    assert "from 1 to 65535" in client.get(f"/tasks/{task.pk}/previews/{port}/").text


def test_from_another_machine_the_tab_asks_for_a_domain(client, task, owner, settings):
    client.force_login(owner)
    assert "FOUNDRY_PREVIEW_DOMAIN" in client.get(f"/tasks/{task.pk}/previews/").text
    settings.FOUNDRY_PREVIEW_DOMAIN = "preview.example.com"
    assert "has not started yet" in client.get(f"/tasks/{task.pk}/previews/").text
