"""Retrying and cancelling real jobs, and calling actors' actions."""

import pytest

from auditlog.models import AuditEntry
from foundry.core.jobs import enqueue, queue
from foundry.core.jobs.registry import definitions
from foundry.core.models import Job
from foundry.inspector.actions import REPEATABLE, REQUESTED_AGAIN
from foundry.inspector.calls import CALLS
from organizations.actions.repositories import check_repository
from organizations.models import Repository
from tasks.operations.archive import archive_task
from tasks.operations.merge import merge_task
from tasks.operations.push import push_task
from tasks.turns.messages import send_message
from tasks.workspace.sandbox_records import get_or_create_sandbox
from tests.inspector.conftest import last_entry
from tests.support.tasks import events, finish, fresh, play
from users.actions.tokens import create_api_token, use_api_token

CANCELLED = "Owner, a server administrator, cancelled this."


def newest(name):
    return Job.objects.filter(name=name).latest("pk")


def test_cancelling_a_turns_job_ends_the_turn_and_starts_the_next(admin, task, session, owner):
    second, first = send_message(session, "Next", by=owner), Job.objects.get()
    assert admin.post(f"jobs/{first.pk}/cancel/").json()["error"] == CANCELLED
    assert [(end["outcome"], end["error"]) for end in events(session, "turn_end")] == [
        ("failed", CANCELLED)
    ]
    assert [each.payload for each in queue.ready()] == [{"turn_id": str(second.pk)}]
    assert last_entry() == f"{owner} cancelled the job tasks.start_turn #{first.pk}"
    assert AuditEntry.objects.latest("pk").scope == task.repository_id


def test_retrying_a_turns_job_sends_its_message_again_once(admin, session, owner):
    failed = Job.objects.get()
    for call in ("cancel", "retry"):
        assert admin.browser.post(f"/admin/jobs/{failed.pk}/{call}/").status_code == 302
    assert last_entry() == f"{owner} retried the job tasks.start_turn #{failed.pk}"
    again = admin.browser.post(f"/admin/jobs/{failed.pk}/retry/", follow=True)
    assert "It has been retried already." in again.text
    assert sorted(session.turns.values_list("status", "text")) == [
        ("ended", "Fix the login page"),
        ("starting", "Fix the login page"),
    ]


@pytest.mark.parametrize(("ask", "status", "claims"), [(push_task, 200, 1), (merge_task, 409, 0)])
def test_a_cancelled_operation_frees_the_work_tree(
    admin, task, session, owner, ask, status, claims
):
    play(session)
    operation, job = ask(task, by=owner), newest("tasks.operate")
    admin.post(f"jobs/{job.pk}/cancel/")
    assert (fresh(operation).error, task.claims.count()) == (CANCELLED, 0)
    assert admin.post(f"jobs/{job.pk}/retry/").status_code == status
    assert task.claims.count() == bool(fresh(job).retried_at) == claims


def test_a_job_whose_failure_was_dealt_with_is_not_retried(admin, session):
    play(session)
    job = newest("tasks.finish_turn")
    admin.post(f"jobs/{job.pk}/cancel/")
    assert "nothing left for it to do" in admin.post(f"jobs/{job.pk}/retry/").json()["detail"]
    assert f"/admin/jobs/{job.pk}/retry/" not in admin.page(f"jobs/{job.pk}/")


def test_the_jobs_with_a_way_to_retry_exist():
    assert all(definitions()[name].on_give_up for name in {*REQUESTED_AGAIN, *REPEATABLE})


def test_a_repositorys_check_is_retried_as_it_is_and_audited_in_its_scope(admin, repository):
    check_repository(repository)
    failed = Job.objects.get()
    admin.post(f"jobs/{failed.pk}/cancel/")
    again = admin.post(f"jobs/{failed.pk}/retry/").json()
    assert (again["id"], again["payload"]) == (queue.ready()[0].pk, failed.payload)
    assert AuditEntry.objects.latest("pk").scope == repository.pk


def test_the_servers_own_jobs_are_audited_in_the_administrators_organization(admin, organization):
    admin.post(f"jobs/{enqueue('core.prune_jobs', key='tool:x').pk}/cancel/")
    assert AuditEntry.objects.get(action="job.cancelled").organization_id == organization.pk


def test_a_call_does_what_the_page_would_and_is_audited(admin, task, owner):
    path = f"actors/task/{task.pk}/"
    assert f"/admin/{path}actions/rename/" in admin.page(path)
    admin.browser.post(f"/admin/{path}actions/rename/", {"title": " New "})
    assert fresh(task).title == "New"
    assert last_entry() == f"{owner} called rename on New in the inspector"
    assert AuditEntry.objects.latest("pk").details["arguments"] == {"title": "New"}


def test_a_tasks_calls(admin, task, session, teammate):
    def call(name, **arguments):
        return admin.post(f"actors/task/{task.pk}/actions/{name}/", arguments).json()

    type(task).objects.update(owner=teammate)
    call("take_over")
    assert fresh(task).owner != teammate
    call("stop")
    assert events(session, "turn_end")[0]["outcome"] == "cancelled"
    assert call("stop") == {"detail": "No turn is under way in this task."}
    assert (
        "no such open session" in call("send_message", text="Hi", session_id=str(task.pk))["detail"]
    )
    assert session.turns.get(pk=call("send_message", text="Hi")["made"]["id"]).text == "Hi"
    made = [call("push"), call("sync"), call("archive", discard=True)]
    asked = [task.operations.get(pk=each["made"]["id"]) for each in made]
    assert [each.kind for each in asked] == ["push", "sync", "archive"]
    assert asked[-1].arguments == {"discard": True}


def test_a_sandbox_is_stopped_and_rebuilt_through_its_task(admin, task, session, owner):
    play(session)
    path = f"actors/sandbox/{get_or_create_sandbox(task).sandbox_id}/actions"
    for name in ("sleep", "rebuild"):
        made = admin.post(f"{path}/{name}/").json()["made"]
        assert finish(task.operations.get(pk=made["id"])).kind == name
    finish(archive_task(task, by=owner))
    assert admin.post(f"{path}/sleep/").json() == {"detail": "No task works in this sandbox."}
    admin.post(f"actors/task/{task.pk}/actions/unarchive/")
    assert fresh(task).archived_at is None


def test_the_calls_of_organizations_and_users(admin, organization, repository, outsider):
    org, user = f"actors/org/{organization.pk}/actions", f"actors/user/{outsider.pk}/actions"
    token = create_api_token(outsider, "Theirs", by=outsider)
    Repository.objects.update(status="unreachable")
    for path, body in [
        (f"{org}/add_member/", {"email": " Outsider@Example.com"}),
        (f"{org}/set_server_key_use/", {"allowed": False}),
        (f"{org}/check_repositories/", {}),
        (f"{org}/rename/", {"name": "Apex"}),
        (f"{user}/revoke_api_token/", {"token_id": outsider.api_tokens.get().pk}),
        (f"{user}/promote/", {}),
    ]:
        assert admin.post(path, body).status_code == 200, path
    assert outsider in organization.members.all()
    assert (fresh(organization).name, fresh(organization).uses_server_keys) == ("Apex", False)
    assert fresh(repository).status == "checking"
    assert fresh(outsider).is_admin
    assert use_api_token(token) is None
    assert AuditEntry.objects.filter(action="inspector.called").count() == 6


def test_every_call_has_a_form(admin, task, organization, owner):
    ids = {"user": owner.pk, "task": task.pk, "sandbox": get_or_create_sandbox(task).sandbox_id}
    for kind, calls in CALLS.items():
        for call in calls:
            page = admin.page(
                f"actors/{kind}/{ids.get(kind, organization.pk)}/actions/{call.name}/"
            )
            assert all(f'name="{name}"' in page for name in call.arguments)
            assert "<select" not in page


def test_a_refusal_says_why_and_changes_nothing(admin, task, organization, owner):
    entries, of_task = AuditEntry.objects.count(), f"task/{task.pk}/actions"
    for path, body, status, words in [
        (f"{of_task}/rename", {}, 400, "title: This field is required."),
        (f"{of_task}/rename", {"titel": "x"}, 400, "no argument “titel”. Its arguments: title."),
        (f"{of_task}/rename", {"title": ["x"]}, 400, "title: This has to be a JSON string."),
        (f"{of_task}/archive", {"discard": "no"}, 400, "has to be a JSON boolean"),
        (f"{of_task}/push", "[" * 5000, 400, "as a JSON object"),
        (f"{of_task}/delete", {}, 404, "does not exist"),
        (f"user/{owner.pk}/actions/promote", {}, 409, "a server administrator already"),
        (f"user/{owner.pk}/actions/refresh_github_access", {}, 409, "has not connected"),
        (f"github/{organization.pk}/actions/sync", {}, 409, "no GitHub account linked"),
        (f"org/{organization.pk}/actions/add_member", {"email": "a@example.com"}, 400, "Nobody"),
    ]:
        response = admin.post(f"actors/{path}/", body)
        assert response.status_code == status
        assert words in response.json()["detail"]
    assert AuditEntry.objects.count() == entries


def test_a_refused_form_keeps_what_was_typed(admin, task):
    typed = {"text": "Keep me", "session_id": task.pk}
    response = admin.browser.post(f"/admin/actors/task/{task.pk}/actions/send_message/", typed)
    assert response.status_code == 400
    assert "Keep me" in response.text
    assert "no such open session" in response.text
