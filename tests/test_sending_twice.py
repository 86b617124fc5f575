"""Every form and button is safe to send twice. A new one is covered without being named."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import urljoin
from uuid import uuid4

import pytest
from django.conf import settings
from django.db import connection, transaction
from django.test import Client
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from foundry.core import idempotency
from foundry.core.jobs.pruning import prune_submissions
from foundry.core.models import Submission
from organizations.models import Organization
from organizations.views import general
from tests.support.tasks import fresh
from tests.test_routes import OTHERS, address, examples  # noqa: F401
from users.actions.accounts import set_password

PAGES = [route for route in OTHERS if not route.startswith("api/")]
NEW = "/organizations/new/"
ANYTHING = {"text": "Hi", "title": "Hi", "name": "Hi", "dotenv": "A=1", "path": "a.txt"}


class Forms(HTMLParser):
    """The forms that a browser would post by itself, filled in as far as their markup says how."""

    def __init__(self, page):
        super().__init__()
        self.url, self.found, self.fields = page.request["PATH_INFO"], [], {}
        self.feed(page.text)

    def handle_starttag(self, tag, attributes):
        has = dict(attributes)
        if tag == "form":
            self.fields = {}
            if has.get("method") == "post":
                self.found.append((urljoin(self.url, has.get("action")), self.fields))
        elif tag == "select":
            self.select = has.get("name")
        elif tag == "option" and (self.select not in self.fields or "selected" in has):
            self.fields[self.select] = has.get("value") or ""
        elif tag in ("input", "textarea", "button") and has.get("name"):
            typed = "Typed words" if "required" in has else ""
            self.fields[has["name"]] = has.get("value") or typed


def form_of(client, page, action=None):
    return next(each for at, each in Forms(client.get(page)).found if at == (action or page))


@contextmanager
def writes():
    found = []
    with CaptureQueriesContext(connection) as queries:
        yield found
    statements = (query["sql"] for query in queries)
    found += [sql for sql in statements if sql.startswith(("INSERT", "UPDATE", "DELETE"))]


def is_taken_once(owner, path, fields, headers=None):
    """Sends it twice, then undoes it. False if it was refused, which shows nothing."""
    with transaction.atomic():
        (client := Client(headers=headers)).force_login(fresh(owner))
        first = client.post(path, fields)
        if is_taken := first.status_code < 400:
            with writes() as written:
                second = client.post(path, fields)
            assert not written
            assert (second.status_code, second.content) == (first.status_code, first.content)
            assert dict(second.headers) == dict(first.headers)
        transaction.set_rollback(True)
    return is_taken


def test_every_form_on_every_page(examples, owner, client, subtests):  # noqa: F811
    client.force_login(owner)
    forms, taken = {}, set()
    for route in PAGES:
        page = client.get(address(route, examples))
        if not page.streaming and "html" in page.get("Content-Type", ""):
            forms |= dict(Forms(page).found)
    # The others are sent by a script, which the next test stands for.
    forms = {path: fields for path, fields in forms.items() if "csrfmiddlewaretoken" in fields}
    for path, fields in forms.items():
        with subtests.test(path):
            if is_taken_once(owner, path, fields):
                taken.add(path)
            assert fields[idempotency.FIELD]
    assert taken >= {NEW, "/account/tokens/", "/o/acme/settings/members/", "/sign-out/"}


def test_every_address_that_a_button_can_post_to(examples, owner, subtests):  # noqa: F811
    fields, taken = ANYTHING | {"repository": examples["repository_id"]}, set()
    for route in PAGES:
        headers = {"HX-Request": "true", idempotency.HEADER: uuid4().hex}
        with subtests.test(route):
            if is_taken_once(owner, address(route, examples), fields, headers):
                taken.add(route)
    assert taken >= {"tasks/<uuid:task_id>/sessions/", "sessions/<uuid:session_id>/send/"}


def test_every_page_loads_the_script_that_makes_a_buttons_token():
    folder = Path(settings.TEMPLATES[0]["DIRS"][0])
    whole = [path for path in folder.rglob("*.html") if "<html" in path.read_text()]
    # This one is on a preview's origin, and has no button.
    whole.remove(folder / "previews/own_page.html")
    assert whole
    assert [path.name for path in whole if "js/forms.js" not in path.read_text()] == []


@pytest.fixture
def browser(owner):
    (client := Client(enforce_csrf_checks=True)).force_login(owner)
    return client


def count(name):
    return Organization.objects.filter(name=name).count()


@pytest.mark.django_db(transaction=True)
def test_of_several_at_the_same_moment_one_acts_and_all_get_its_answer(browser, monkeypatch):
    fields = form_of(browser, NEW) | {"name": "Twins"}
    start, waiting, create = threading.Barrier(4), set(), general.create_organization
    all_wait = threading.Event()

    def pause(seconds):
        waiting.add(threading.get_ident())
        if len(waiting) == 3:
            all_wait.set()
        all_wait.wait(seconds)

    def create_once_the_others_wait(*arguments, **options):
        assert all_wait.wait(20)
        return create(*arguments, **options)

    def send(_):
        (tab := Client(enforce_csrf_checks=True)).cookies.update(browser.cookies)
        start.wait()
        try:
            return tab.post(NEW, fields).url
        finally:
            connection.close()

    monkeypatch.setattr(idempotency, "sleep", pause)
    monkeypatch.setattr(general, "create_organization", create_once_the_others_wait)
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(send, range(4)))) == 1
    assert count("Twins") == 1


def test_the_form_can_be_used_again_on_purpose(browser):
    for _ in range(2):
        browser.post(NEW, form_of(browser, NEW) | {"name": "Again"})
    assert count("Again") == 2


def test_one_copy_of_a_form_can_change_a_value_and_change_it_back(browser, owner):
    fields = form_of(browser, "/account/", "/account/name/")
    for name in ("One", "Two", "One"):
        browser.post("/account/name/", fields | {"name": name})
        assert fresh(owner).name == name


def test_a_refusal_is_not_remembered(client, owner, task, session):
    client.force_login(owner)

    def close():
        return client.post(
            f"/sessions/{session.pk}/close/", {idempotency.FIELD: "same"}
        ).status_code

    assert close() == 409
    client.post(f"/tasks/{task.pk}/sessions/")
    assert close() == 204


def test_a_corrected_form_goes_through(browser):
    fields = form_of(browser, NEW)
    assert browser.post(NEW, fields | {"name": ""}).status_code == 400
    assert browser.post(NEW, fields | {"name": "Corrected"}).status_code == 302


def test_a_post_without_a_token_acts_each_time(browser):
    fields = form_of(browser, NEW) | {"name": "Scripted"}
    del fields[idempotency.FIELD]
    for _ in range(2):
        browser.post(NEW, fields)
    assert (count("Scripted"), Submission.objects.count()) == (2, 0)


def test_a_secret_is_shown_to_the_repeat_and_to_nobody_else(browser, owner, teammate, client):
    fields = form_of(browser, "/account/", "/account/tokens/")
    first, second = (browser.post("/account/tokens/", fields) for _ in range(2))
    secret = re.search(r"foundry_[\w-]{20,}", first.text)[0]

    assert secret in second.text
    assert owner.api_tokens.count() == 1
    stored = str(list(Submission.objects.values_list()))
    assert secret not in stored
    assert fields[idempotency.FIELD] not in stored
    assert secret not in client.post("/account/tokens/", fields).text
    client.force_login(teammate)
    assert secret not in client.post("/account/tokens/", fields).text


@pytest.mark.parametrize("first_arrives", [True, False])
def test_signing_in_twice_signs_in(first_arrives, owner):
    set_password(owner, password := "correct horse battery")
    browser = Client(enforce_csrf_checks=True)
    fields = form_of(browser, "/sign-in/") | {"email": owner.email, "password": password}
    before = {name: cookie.value for name, cookie in browser.cookies.items()}
    browser.post("/sign-in/", fields)
    if not first_arrives:
        browser.cookies.clear()
        browser.cookies.load(before)

    second = browser.post("/sign-in/", fields)
    assert second.cookies[settings.SESSION_COOKIE_NAME]["httponly"]
    assert browser.get("/account/").status_code == 200


def test_a_repeat_of_one_that_was_never_answered_says_so(browser):
    fields = form_of(browser, NEW) | {"name": "Crashed"}
    browser.post(NEW, fields)
    Submission.objects.update(sealed_answer="", created_at=timezone.now() - timedelta(minutes=1))

    repeat = browser.post(NEW, fields)
    assert (repeat.status_code, count("Crashed")) == (409, 1)
    assert "Reload the page" in repeat.text


def test_answers_are_forgotten_after_an_hour(browser):
    old, older = (form_of(browser, NEW) | {"name": name} for name in ("Old", "Older"))
    browser.post(NEW, old)
    browser.post(NEW, older)
    Submission.objects.update(created_at=timezone.now() - timedelta(minutes=61))

    browser.post(NEW, old)
    assert (count("Old"), prune_submissions(None), Submission.objects.count()) == (2, 1, 1)
