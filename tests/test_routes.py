"""Every route, as a member, an outsider, nobody, and a member whom GitHub keeps from a repository.

A new route is covered without being named.
If a test fails for want of a parameter, add an example of it to `examples`.
"""

import re
from copy import deepcopy
from uuid import UUID, uuid4

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection, transaction
from django.test import Client
from django.test.utils import CaptureQueriesContext
from django.urls import URLResolver, get_resolver

from auditlog.actions import append_audit_entry
from auditlog.models import AuditEntry
from foundry.inspector.urls import ROUTES as INSPECTOR_ROUTES
from organizations.actions.members import create_invitation
from organizations.models import Repository, RepositoryAccess
from tasks.core.selectors import draft_key
from tasks.creation.actions import rename_task
from tasks.models import Setup
from tasks.operations.push import push_task
from tasks.services.actions import configure_services
from tasks.turns.messages import send_message
from tasks.workspace.sandbox_records import get_or_create_sandbox
from tests.support.tasks import begin, finish, play
from users.actions.inbox import notify
from users.actions.tokens import create_api_token
from users.actions.workspace import attach_file

METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"]
PARAMETER = re.compile(r"<(?:\w+:)?(\w+)>")
PRIVATE = "Confidential"
# Whoever holds the link is who it is meant for, so these have tests of their own.
BY_SECRET_LINK = {"join/<slug:secret>/", "sign-in/<slug:secret>/", "welcome/<slug:secret>/"}
PUBLIC = {"healthz", "sign-in/", "api/v1/openapi.json", "api/v1/docs", "api/v1/"}
PUBLIC |= {"accounts/github/login/", "accounts/github/login/callback/"}
# Each checks its caller by itself, and has tests of its own.
PUBLIC |= {"metrics"}
PUBLIC |= {root + route.path for root in ("admin/", "inspector/") for route in INSPECTOR_ROUTES}
PUBLIC |= {"webhooks/github/", "webhooks/stripe/"}
# What every member may name. Any other parameter is taken to lie within a repository.
OF_ORGANIZATION = {"slug", "membership_id", "invitation_id", "installation_id", "provider"}
# Signing in and using a token are noted; nothing else may be written for a stranger.
BOOKKEEPING = re.compile(r'"(django_session|users_apitoken)"')


def routes(patterns=None, prefix=""):
    for pattern in get_resolver().url_patterns if patterns is None else patterns:
        route = prefix + str(pattern.pattern)
        if isinstance(pattern, URLResolver):
            yield from routes(pattern.url_patterns, route)
        else:
            yield route


GUARDED = sorted(set(routes()) - PUBLIC - BY_SECRET_LINK)
BILLING = [route for route in GUARDED if "/billing" in route]
OTHERS = [route for route in GUARDED if route not in BILLING]
# Making the examples takes longer than trying a route, so several routes share them.
BATCHES = [BILLING, *(OTHERS[start : start + 60] for start in range(0, len(OTHERS), 60))]
in_batches = pytest.mark.parametrize("batch", BATCHES, ids=lambda batch: batch[0])


@pytest.fixture
def examples(organization, owner, teammate, repository, task, session, request):
    """For each parameter, something that exists and that `owner` may see."""
    if "/billing" in request.node.name:
        request.getfixturevalue("stripe")
    rename_task(task, PRIVATE, by=owner)
    play(session, ("agent_text", {"text": PRIVATE}))
    operation = finish(push_task(task, by=owner))
    upload = attach_file(draft_key(session), SimpleUploadedFile(PRIVATE, b"text"), by=owner)
    sent = {"name": PRIVATE, "file": upload.file.name, "media_type": "", "comment": None}
    turn = send_message(session, PRIVATE, attachments=[sent], by=owner)
    agent = begin(session)
    agent.does(("tool_call", {"call": "1", "title": PRIVATE}))
    asked = agent.asks_permission()
    create_invitation(organization, role="member", days=1, note=PRIVATE, by=owner)
    create_api_token(owner, PRIVATE, by=owner)
    type(task).objects.update(rescued_work=upload.file.name)
    Setup.objects.create(link=get_or_create_sandbox(task), status="failed", log=PRIVATE)
    configure_services(repository, [{"name": "web", "command": PRIVATE}], by=owner)
    return {
        "slug": organization.slug,
        "membership_id": teammate.memberships.get().pk,
        "invitation_id": organization.invitations.get().pk,
        "token_id": owner.api_tokens.get().pk,
        "repository_id": repository.pk,
        "installation_id": organization.installations.create(id=1, account_id=1).pk,
        "task_id": task.pk,
        "session_id": session.pk,
        "place": draft_key(session),
        "attachment_id": upload.pk,
        "seq": session.entries.get(kind="tool").seq,
        "index": 0,
        "variable_name": repository.variables.create(name=PRIVATE, secret=True).name,
        "provider": "anthropic",
        "service_name": "web",
        "port": 3000,
        "run_id": task.check_runs.create(author=owner, status="failed", log=PRIVATE).pk,
        "bot_name": "review-bot",
        **dict.fromkeys(["turn_id", "message_id"], turn.pk),
        **dict.fromkeys(["operation_id", "job_id"], operation.pk),
        **dict.fromkeys(["request_id", "permission_id", "question_id"], asked.pk),
    }


def address(route, values):
    return "/" + PARAMETER.sub(lambda match: str(values[match[1]]), route)


def missing(value):
    if isinstance(value, UUID):
        return uuid4()
    return 10**9 if isinstance(value, int) else f"{value[:-1]}{'1' if value[-1] == '0' else '0'}"


class Caller:
    def __init__(self, user, examples):
        self.client, self.headers = Client(), {}
        self.body = {"text": "Hi", "title": "Hi", "prompt": "Hi", "allow": True, "values": None}
        self.body |= {"repo": str(examples["repository_id"]), "url": "-"}
        self.body |= {"name": "Hi", "role": "member", "key": "k", "token": "t", "allowed": True}
        self.body |= {"path": "a.txt", "start": 1, "content": "Hi", "viewed": True}
        self.body |= {"host": "192.0.2.1", "secret": True, "port": 443, "id": "shown"}
        if user:
            self.client.force_login(user)
            self.headers["Authorization"] = f"Bearer {create_api_token(user, 'Test', by=user)}"
        self.cookies = deepcopy(self.client.cookies)

    def tries(self, route, values):
        """Each method's response, and what it wrote. Every try starts from the same state."""
        path = address(route, values)
        for method in METHODS:
            self.client.cookies = deepcopy(self.cookies)
            with transaction.atomic(), CaptureQueriesContext(connection) as queries:
                response = self._send(method, path)
                statements = [query["sql"] for query in queries]
                transaction.set_rollback(True)
            changes = [sql for sql in statements if sql.startswith(("INSERT", "UPDATE", "DELETE"))]
            yield response, [sql for sql in changes if not BOOKKEEPING.search(sql)]

    def _send(self, method, path):
        if method == "GET":
            return self.client.get(path, headers=self.headers)
        send = getattr(self.client, method.lower())
        if path.startswith("/api/"):
            return send(path, self.body, content_type="application/json", headers=self.headers)
        return send(path, {"repository": self.body["repo"], "text": "Hi"})


@in_batches
def test_a_member_gets_through(batch, examples, owner, subtests):
    member = Caller(owner, examples)
    for route in batch:
        with subtests.test(route):
            answered = [response.status_code for response, _ in member.tries(route, examples)]
            assert set(answered) - {404, 405}, "The member found nothing there."
            assert max(answered) < 500


@pytest.mark.sqlite_is_enough
@in_batches
def test_only_members_get_through(batch, examples, outsider, subtests):
    nobody, stranger = Caller(None, examples), Caller(outsider, examples)
    for route in batch:
        with subtests.test(route):
            check_only_members_get_through(route, examples, nobody, stranger)


def check_only_members_get_through(route, examples, nobody, stranger):
    for response, written in nobody.tries(route, examples):
        assert not written
        if route.startswith("api/"):
            assert response.status_code in (401, 405)
        else:
            assert response.headers.get("Location", "").startswith("/sign-in/")

    nowhere = {name: missing(value) for name, value in examples.items()}
    tried = zip(list(stranger.tries(route, examples)), stranger.tries(route, nowhere), strict=True)
    for (foreign, written), (absent, _) in tried:
        assert foreign.streaming or PRIVATE.encode() not in foreign.content
        # A provider is nobody's, so a route with no other parameter is about the caller.
        if set(PARAMETER.findall(route)) - {"provider"}:
            assert foreign.status_code == absent.status_code
            assert foreign.status_code in (403, 404, 405)
            assert not written


@pytest.fixture
def kept_out(examples, teammate, repository, task, session):
    """A member who worked on the task, until GitHub took its repository away from them."""
    notify(teammate.pk, task.organization_id, task.pk, session.pk, "agent_finished", PRIVATE)
    attach_file(draft_key(session), SimpleUploadedFile(PRIVATE, b"text"), by=teammate)
    Repository.objects.update(kind=Repository.Kind.GITHUB, name=PRIVATE)
    repository.refresh_from_db()
    append_audit_entry(task.organization_id, "repository.added", repository, by=None)
    # These two are the organization's, and not about the repository.
    task.organization.invitations.update(note="")
    AuditEntry.objects.filter(subject_type="invitation").delete()
    return Caller(teammate, examples)


@pytest.mark.sqlite_is_enough
@in_batches
def test_a_repository_that_github_withholds_looks_missing(
    batch, examples, kept_out, task, subtests
):
    for route in batch:
        with subtests.test(route):
            check_withheld_looks_missing(route, examples, kept_out, task)


def check_withheld_looks_missing(route, examples, kept_out, task):
    nowhere = {
        n: value if n in OF_ORGANIZATION else missing(value) for n, value in examples.items()
    }
    is_about_it = set(PARAMETER.findall(route)) - OF_ORGANIZATION
    tried = zip(list(kept_out.tries(route, examples)), kept_out.tries(route, nowhere), strict=True)
    for (withheld, written), (absent, _) in tried:
        assert withheld.status_code == absent.status_code
        assert not [sql for sql in written if examples["repository_id"].hex in sql.replace("-", "")]
        for secret in (PRIVATE, task.branch, str(task.pk), str(task.repository_id)):
            assert (
                withheld.streaming
                or secret not in withheld.text
                or secret in withheld.request["PATH_INFO"]
            )
        if is_about_it:
            assert withheld.status_code in (403, 404, 405)
            assert not written


def test_the_same_member_sees_it_once_github_allows(examples, kept_out, teammate, repository):
    RepositoryAccess.objects.create(user=teammate, repository=repository)
    for route in (
        "api/v1/orgs/<slug>/audit",
        "api/v1/orgs/<slug>/repos",
        "api/v1/orgs/<slug>/tasks",
        "api/v1/tasks/<task_id>",
        "api/v1/notifications",
    ):
        assert (
            PRIVATE in kept_out.client.get(address(route, examples), headers=kept_out.headers).text
        )


def test_the_exceptions_name_routes_that_exist():
    assert set(routes()) >= PUBLIC | BY_SECRET_LINK


def test_a_page_on_another_origin_cannot_post(examples, owner):
    (client := Client(enforce_csrf_checks=True)).force_login(owner)
    # Even with the right token, which another port of the same host could read from the cookie.
    client.cookies["foundry_csrf"] = token = "a" * 32
    headers = {"Origin": "http://testserver:9", "X-CSRFToken": token}
    for route in GUARDED:
        # The API takes no cookie, so to it this is nobody.
        refusals = (401, 405) if route.startswith("api/") else (403,)
        response = client.post(address(route, examples), headers=headers)
        assert response.status_code in refusals, route
