"""A person comes back to where they were, and an action means what they saw."""

from urllib.parse import parse_qs, urlsplit

import pytest
from django.test import Client
from django.urls import reverse

from tasks.turns.sessions import configure_session
from tests.support.tasks import fresh

HERE = "/tasks/1/sessions/2/?tab=files&path=a%20b.py"
HTMX = {"HX-Request": "true", "HX-Current-URL": f"http://testserver{HERE}"}


def leads_back_to(response):
    url = urlsplit(response.get("HX-Redirect") or response["Location"])
    assert url.path == "/sign-in/"
    return parse_qs(url.query).get("next", [None])[0]


def test_a_tasks_address_keeps_its_query(client, owner, task, session):
    client.force_login(owner)
    response = client.get(f"/tasks/{task.pk}/?tab=files&path=src/a%26b.py&at=3")
    assert response.url == f"{session.get_absolute_url()}?tab=files&path=src/a%26b.py&at=3"


@pytest.mark.parametrize("checks_csrf", [False, True], ids=["session gone", "both cookies gone"])
@pytest.mark.parametrize(
    ("headers", "place"),
    [
        (HTMX, HERE),
        (HTMX | {"HX-Boosted": "true"}, HERE),
        ({"Referer": f"http://testserver{HERE}"}, HERE),
        ({"Referer": "http://elsewhere.example/page/"}, None),
        ({"Referer": "http://[broken"}, None),
    ],
)
def test_sending_when_signed_out_leads_back_to_the_page(headers, place, checks_csrf, db):
    client = Client(enforce_csrf_checks=checks_csrf)
    assert leads_back_to(client.post("/account/name/", headers=headers)) == place


def test_a_link_leads_on_to_its_target_and_a_pane_back_to_its_page(client, db):
    link = client.get("/account/?a=b", headers=HTMX | {"HX-Boosted": "true"})
    assert leads_back_to(link) == "/account/?a=b"
    assert leads_back_to(client.get("/o/acme/sidebar/", headers=HTMX)) == HERE


def test_a_missing_csrf_cookie_is_replaced_so_that_trying_again_works(owner):
    (client := Client(enforce_csrf_checks=True)).force_login(owner)
    refused = client.post("/account/name/", {"name": "New"}, headers=HTMX)
    assert (refused.status_code, fresh(owner).name) == (403, "Owner")
    assert "Try again" in refused.text

    token = {"X-CSRFToken": client.cookies["foundry_csrf"].value}
    client.post("/account/name/", {"name": "New"}, headers=HTMX | token)
    assert fresh(owner).name == "New"


def test_a_page_does_not_act_for_whoever_has_signed_in_since(client, owner, teammate):
    client.force_login(teammate)
    by_script = client.post("/account/name/", {"name": "New"}, headers={"Foundry-User": owner.pk})
    by_form = client.post("/account/name/", {"name": "New", "shown_to": owner.pk})
    assert (by_script.status_code, by_form.status_code) == (409, 409)
    assert fresh(teammate).name == "Teammate"


def test_my_default_is_the_model_that_i_saw(client, owner, teammate, session):
    configure_session(session, model="chosen-since", by=teammate)
    client.force_login(owner)
    client.post(reverse("make_default", args=[session.pk]), {"model": "seen"})
    assert fresh(owner).default_models == {"claude": "seen"}
