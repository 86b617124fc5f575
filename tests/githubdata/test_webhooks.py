import json
from datetime import timedelta
from urllib.parse import urlencode

import pytest
from django.test import Client
from django.utils import timezone

from foundry.core.jobs import enqueue
from foundry.core.models import Job
from githubdata.models import PullRequest, Receipt
from githubdata.webhooks.handlers import HANDLERS
from tests.githubdata.conftest import stored, virtual
from tests.support.github.webhooks import PATH, Delivery
from tests.support.jobs import drain
from tests.support.npm import installed

EXAMPLES = "7.6.1"


@pytest.fixture
def post(github):
    def send(event, body, *, kind="application/json", **headers):
        delivery = Delivery(event, body if isinstance(body, bytes) else json.dumps(body).encode())
        headers = github.hooks.headers(delivery) | headers
        return Client(enforce_csrf_checks=True).post(PATH, delivery.body, kind, headers=headers)

    return send


@pytest.fixture
def opened(acme, github):
    acme.pull()
    return github.hooks.drop()[-1].payload


def test_a_delivery_is_acknowledged_first_and_processed_later(acme, github, post, opened):
    github.requests.clear()
    assert post("pull_request", opened).status_code == 202
    assert not virtual().exists()
    drain()
    assert virtual().exists()
    assert not github.requests
    assert "<code>pull_request.opened</code>, processed" in acme.page()
    assert Receipt.objects.get().payload == {}


def test_a_form_is_as_good_as_json(post, opened):
    form = urlencode({"payload": json.dumps(opened)}).encode()
    post("pull_request", form, kind="application/x-www-form-urlencoded")
    drain()
    assert virtual().exists()


@pytest.mark.parametrize("signature", ["", "sha256=" + "0" * 64, "sha256=é"])
def test_a_bad_signature_is_refused_and_shown(acme, post, opened, signature):
    for _ in range(3):
        assert post("pull_request", opened, **{"X-Hub-Signature-256": signature}).status_code == 403
    assert (drain(), Receipt.objects.count()) == ([], 1)
    assert "The signature does not match" in acme.page()
    post("ping", {})
    assert "The signature does not match" not in acme.page()


def test_with_no_secret_nothing_is_accepted(acme, github, post, settings):
    settings.FOUNDRY_GITHUB_APP_WEBHOOK_SECRET = github.app.webhook_secret = ""
    assert post("ping", {}).status_code == 403


def test_with_no_app_there_is_no_webhook(github_without_app, db, post):
    assert post("ping", {}).status_code == 404


def test_githubs_largest_delivery_fits_and_a_larger_one_does_not(acme, post):
    assert post("push", b"{}".ljust(25 * 2**20)).status_code == 202
    assert post("push", b"{}".ljust(25 * 2**20 + 1)).status_code == 413
    assert "25 MB at most" in acme.page()


@pytest.mark.parametrize(
    "body", [b"", b"[]", b"\xff", b"payload=", b"[" * 100_000], ids=lambda body: repr(body[:8])
)
def test_what_is_not_an_object_is_refused(acme, post, body):
    assert post("pull_request", body).status_code == 400


@pytest.mark.parametrize("installation", [None, {"id": 5}, {"id": 10**30}, "odd"])
def test_what_is_not_ours_is_acknowledged_and_ignored(post, opened, installation):
    assert post("star", opened).status_code == 202
    assert post("pull_request", opened | {"installation": installation}).status_code == 202
    assert drain() == []
    assert list(Receipt.objects.values_list("outcome", "payload")) == [("ignored", {})] * 2


def test_a_repeat_is_skipped_unless_it_failed(acme, post, opened):
    same = {"X-GitHub-Delivery": "same"}
    post("pull_request", opened | {"pull_request": {}}, **same)
    drain(ahead=10)
    assert "could not be processed" in acme.page()
    post("pull_request", opened, **same), post("pull_request", opened, **same)
    assert len(drain()) == 1
    assert virtual().exists()


def test_two_changes_in_one_second_end_as_github_has_them(acme, github, monkeypatch):
    pull = acme.pull()
    acme.deliver()
    monkeypatch.setattr(github, "now", lambda: pull.updated_at)
    github.close_pull(pull), github.reopen(pull)
    acme.deliver(reverse=True)
    assert stored(pull).state == "open"


def test_a_burst_of_checks_costs_one_refresh(acme, github):
    pull = acme.pull(acme.task().branch)
    acme.deliver()
    github.rate_limit(60, times=1)
    for number in range(10):
        github.check(pull, f"job {number}", "success")
    acme.deliver()
    assert Job.objects.filter(name="github.refresh_pull", finished_at=None).count() == 1
    drain(ahead=70)
    assert stored(pull).checks.count() == 10


def test_a_revoked_authorization_shows(acme, github):
    github.revoke(acme.alice)
    acme.deliver()
    assert "first connect your own" in acme.page()


def test_old_receipts_are_pruned(acme, post):
    post("ping", {})
    Receipt.objects.update(received_at=timezone.now() - timedelta(days=8))
    post("star", {})
    enqueue("github.prune_receipts", "prune")
    drain()
    assert Receipt.objects.get().event == "star"


@pytest.mark.both_databases
def test_githubs_public_examples_all_go_through(acme, github, post):
    folder = installed(f"github-webhooks-{EXAMPLES}", f"@octokit/webhooks-examples@{EXAMPLES}")
    index = folder / "node_modules/@octokit/webhooks-examples/api.github.com/index.json"
    examples = {event["name"]: event["examples"] for event in json.loads(index.read_bytes())}
    for event in [*HANDLERS, "ping"]:
        for example in examples[event]:
            # Addressed to what is linked here, or they would be ignored unread.
            example["installation"] = example.get("installation", {}) | {"id": acme.installed.id}
            example.get("repository", {})["id"] = acme.web.id
            if pull := example.get("pull_request"):
                pull["number"] = pull["id"]
            assert post(event, example).status_code == 202
    drain()
    handled = Receipt.objects.exclude(event="ping")
    assert list(handled.exclude(outcome="processed")) == []
    assert handled.count() == sum(len(examples[event]) for event in HANDLERS) == 99
    assert PullRequest.objects.exists()
