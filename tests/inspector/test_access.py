"""Who gets in, and that nothing but the listed calls changes anything."""

import re

import pytest
from django.contrib import admin as django_admin
from django.test import Client

from auditlog.models import AuditEntry
from foundry.core.models import Job
from foundry.inspector.tables import tables
from foundry.inspector.urls import ROUTES
from tests.inspector.conftest import Inspecting
from tests.tasks.pages.test_socket import browser_of, is_accepted


@pytest.fixture
def paths(task):
    """One that exists for each route, by the route's name."""

    def filled(route):
        pk = Job.objects.get().pk if route.startswith("jobs") else task.pk
        values = {"kind": "task", "pk": pk, "name": "push", "label": "tasks.task"}
        return re.sub(r"<\w+:(\w+)>", lambda match: str(values[match[1]]), route)

    return {route.name: filled(route.path) for route in ROUTES}


def test_others_get_nothing(paths, teammate, organization):
    organization.memberships.filter(user=teammate).update(role="owner")
    other, entries = Inspecting(teammate), AuditEntry.objects.count()
    for path in paths.values():
        for method in ("GET", "POST"):
            page, json = f"/admin/{path}", f"/inspector/{path}"
            assert Client().generic(method, page)["Location"].startswith("/sign-in/?next=/admin/")
            assert Client().generic(method, json).status_code == 401
            assert other.browser.generic(method, page).status_code == 403
            assert other.browser.generic(method, json).status_code == 403
            assert other.script.generic(method, json).status_code == 403
    assert AuditEntry.objects.count() == entries


def test_every_page_is_also_json_and_keeps_to_the_policy(paths, admin):
    policy = Client().get("/sign-in/")["Content-Security-Policy"]
    for name in set(paths) - {"retry", "cancel", "call"}:
        response = admin.browser.get(f"/admin/{paths[name]}")
        assert response["Content-Security-Policy"] == policy
        assert "no-store" in response["Cache-Control"]
        assert not re.search(r" style=|<style|<script(?! src)", response.text)
        assert set(admin.json(paths[name])) == set(response.context["report"])


def test_a_token_opens_no_page_and_a_wrong_one_is_not_saved_by_a_session(admin):
    assert admin.script.get("/admin/").status_code == 302
    wrong = admin.browser.get("/inspector/", headers={"Authorization": "Bearer wrong"})
    assert wrong.status_code == 401


def test_a_session_needs_its_csrf_token(paths, owner):
    (client := Client(enforce_csrf_checks=True)).force_login(owner)
    client.cookies["foundry_csrf"] = token = "a" * 32
    for name in ("retry", "cancel", "call"):
        for root in ("admin", "inspector"):
            for headers in ({}, {"X-CSRFToken": token, "Origin": "http://testserver:9"}):
                assert client.post(f"/{root}/{paths[name]}", headers=headers).status_code == 403
    assert client.get("/inspector/").status_code == 200
    sent = client.generic("POST", f"/inspector/{paths['cancel']}", headers={"X-CSRFToken": token})
    assert sent.json()["status"] == "failed"


def test_there_is_no_second_sign_in_and_no_form_for_a_row(admin, task, rf):
    entry = AuditEntry.objects.first().pk
    stock = ["login/", "auditlog/auditentry/add/", f"auditlog/auditentry/{entry}/change/"]
    assert {admin.browser.get(f"/admin/{path}").status_code for path in stock} == {404}
    for method in ("POST", "PUT", "PATCH", "DELETE"):
        for path in ("tables/auditlog.auditentry/", f"tables/auditlog.auditentry/{entry}/"):
            assert admin.browser.generic(method, f"/admin/{path}").status_code == 405
            assert admin.script.generic(method, f"/inspector/{path}").status_code == 405
    assert len(tables()) == len(django_admin.site._registry)
    for table in tables():
        may = (table.has_add_permission, table.has_change_permission, table.has_delete_permission)
        assert not any(permission(rf.get("/")) for permission in may)


def test_only_administrators_are_shown_the_way(client, owner, teammate):
    for person, shown in [(owner, True), (teammate, False)]:
        client.force_login(person)
        assert ('href="/admin/"' in client.get("/o/acme/settings/").text) is shown


@pytest.mark.django_db(transaction=True)
def test_the_socket_is_for_administrators_on_foundrys_own_origin(valkey, owner, teammate):
    assert is_accepted(browser_of(owner), "/admin/live/")
    assert not is_accepted(browser_of(owner), "/admin/live/", origin="http://127.0.0.1:9")
    assert not is_accepted(browser_of(teammate), "/admin/live/")
    assert not is_accepted(browser_of(None), "/admin/live/")
