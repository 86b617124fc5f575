"""Deleting an organization."""

from uuid import uuid4

import pytest
from django.apps import apps
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.core.files.uploadedfile import SimpleUploadedFile

from auditlog.models import AuditEntry
from foundry.backups.files import stored
from foundry.core.jobs import queue
from foundry.core.jobs.running import execute
from foundry.core.models import Job
from organizations.actions.members import add_member
from organizations.actions.organizations import create_organization
from organizations.billing.actions import start_checkout
from organizations.models import Organization
from sandboxes.providers import provider_named
from tasks.core.selectors import draft_key
from tasks.models import Task
from tasks.turns.messages import send_message
from tasks.turns.runner import store
from tests.api.conftest import Caller
from tests.support.jobs import drain
from tests.support.tasks import begin, fresh
from users.actions import workspace
from users.actions.accounts import find_or_create_user
from users.models import User

PAGE = "/o/acme/settings/delete/"
# These say nothing about an organization, or are looked at one by one.
APART = {"Job", "Tally", "Sandbox", "Uptime", "AuditEntry", "ApiToken"}


def rows():
    models = (each for each in apps.get_models() if each.__name__ not in APART)
    return {each._meta.label: set(each._base_manager.values_list("pk")) for each in models}


def use(work, number):
    """Leave something of every kind: saved work, files, drafts, GitHub's rows, a running turn."""
    task, user = work.task, work.task.owner
    work.finish("echo four >>app.py")
    for place in (draft_key(work.session), draft_key(task.organization), f"commit:{task.pk}"):
        workspace.attach_file(place, SimpleUploadedFile("draft.txt", b"text"), by=user)
    workspace.save_viewed(task.pk, "path", "change", by=user)
    user.shells.create(organization_id=task.organization_id, task_id=task.pk)
    task.organization.installations.create(id=number, account_id=number)
    rescued = default_storage.save(f"rescued/{task.pk}.tar", ContentFile(b"work"))
    Task.objects.filter(pk=task.pk).update(rescued_work=rescued)
    file = default_storage.save(f"attachments/{uuid4()}", ContentFile(b"sent"))
    sent = {"name": "a.txt", "file": file, "media_type": "text/plain", "comment": None}
    send_message(work.session, "Read it", attachments=[sent], by=user)
    drain()
    return work


def test_all_of_it_goes_and_nothing_of_another(start, owner):
    kept = use(start(), 1)
    before, files, jobs = rows(), set(stored()), set(Job.objects.filter(key=kept.task.key))
    entries = set(AuditEntry.objects.all())
    doomed = use(start(create_organization("Doomed", by=owner)), 2)
    sandbox = doomed.sandbox
    assert doomed.has_processes()

    Caller(owner)("DELETE", "/orgs/doomed?name=Doomed")
    assert {job.status for job in drain()} == {"done"}

    assert rows() == before
    assert set(stored()) == files
    assert sandbox.provider_id not in provider_named("local").inventory()
    assert not Job.objects.filter(key__contains=str(doomed.task.pk)).exists()
    assert set(Job.objects.filter(key=kept.task.key)) == jobs
    (left,) = set(AuditEntry.objects.all()) ^ entries
    assert str(left.sentence) == "deleted the organization Doomed"
    kept.finish("echo five >>app.py")


def test_what_a_running_job_stores_afterwards_goes_too(task, owner):
    running = Job.objects.get(key=task.key)
    assert queue.claim(running, "a worker")
    Caller(owner)("DELETE", "/orgs/acme?name=Acme")
    drain()
    assert queue.cancellation_of(running)

    late = default_storage.save(f"archives/{task.pk}/late", ContentFile(b"work"))
    queue.succeed(running, None)
    drain(ahead=10)
    assert not default_storage.exists(late)
    assert not Job.objects.filter(key=task.key).exists()


def test_the_runner_lets_go_of_a_deleted_turn(session, owner):
    agent = begin(session)
    Caller(owner)("DELETE", "/orgs/acme?name=Acme")
    with pytest.raises(store.TurnLeaseLost):
        agent.says("Still here")
    with pytest.raises(store.TurnLeaseLost):
        store.read_controls(agent.lease)


def test_it_takes_an_owner_and_the_name(client, organization, owner, teammate):
    teammate.memberships.update(role="admin")
    client.force_login(teammate)
    assert PAGE not in client.get("/o/acme/settings/").text
    assert client.post(PAGE, {"confirmation": "Acme"}).status_code == 403
    assert Caller(teammate).refusal("DELETE", "/orgs/acme?name=Acme")[0] == 403
    client.force_login(owner)
    for typed in ("", "acme", "Acme Inc"):
        assert client.post(PAGE, {"confirmation": typed}).status_code == 400
    assert Caller(owner).refusal("DELETE", "/orgs/acme")[0] == 400
    assert fresh(organization)

    Organization.objects.update(name="Café Acme")
    client.post(PAGE, {"confirmation": " Cafe\u0301\u00a0Acme "})
    assert not Organization.objects.exists()


def test_members_are_told_and_keep_their_personal_one(organization, owner, frames_to):
    member, _ = find_or_create_user("member@example.com")
    admitted, _ = find_or_create_user("admitted@example.com")
    for user in (member, admitted):
        add_member(organization, user)
    User.objects.filter(pk=admitted.pk).update(needs_admission=True)
    assert Caller(member).refusal("DELETE", "/orgs/member?name=member")[0] == 409

    with frames_to(f"user.{member.pk}") as frames:
        Caller(owner)("DELETE", "/orgs/acme?name=Acme")
    assert {"type": "access_changed"} in frames
    (entry,) = Caller(member).items("/orgs/member/audit?action=organization.deleted")
    assert (entry["actor"], entry["details"]["name"]) == (owner.email, "Acme")
    assert (fresh(member).is_active, fresh(admitted).is_active) == (True, False)


def test_its_subscription_ends_first(stripe, organization, owner, outsider):
    # Foundry has not heard of either payment yet.
    ours = stripe.pay(start_checkout(organization, by=owner))
    theirs = stripe.pay(start_checkout(outsider.organizations.get(), by=outsider))
    stripe.down = True
    status, reason = Caller(owner).refusal("DELETE", "/orgs/acme?name=Acme")
    assert (status, reason[:19]) == (409, "Nothing was deleted")

    stripe.down = False
    Caller(owner)("DELETE", "/orgs/acme?name=Acme")
    found = [stripe.call("GET", f"/v1/subscriptions/{each['id']}") for each in (ours, theirs)]
    assert [each["status"] for each in found] == ["canceled", "active"]


def test_a_subscription_that_foundry_may_not_cancel_holds_it_up(stripe, organization, owner):
    customer = stripe.pay(start_checkout(organization, by=owner))["customer"]
    items = [{"plan": stripe.add_price("price_support")}]
    stripe.call("POST", "/v1/subscriptions", customer=customer, items=items)
    status, reason = Caller(owner).refusal("DELETE", "/orgs/acme?name=Acme")
    assert (status, "Cancel that at Stripe first" in reason) == (409, True)


def test_an_open_checkout_can_no_longer_be_paid(stripe, organization, owner):
    start_checkout(organization, by=owner)
    Caller(owner)("DELETE", "/orgs/acme?name=Acme")
    assert [each["status"] for each in stripe.sessions.values()] == ["expired"]


def test_a_job_whose_task_has_gone_ends_without_a_fault_in_the_log(task, owner, caplog):
    running = queue.enqueue("tasks.save_work", f"archives:{task.pk}", task_id=task.pk)
    assert queue.claim(running, "a worker")
    Caller(owner)("DELETE", "/orgs/acme?name=Acme")
    execute(running)
    assert (running.status, running.error) == ("failed", "Its organization was deleted.")
    assert "Traceback" not in caplog.text
