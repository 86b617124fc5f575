import pytest

from auditlog.models import AuditEntry
from organizations.models import Repository, TaskSummary
from tasks.models import PreparedSandbox, SetupCache, Task
from tasks.workspace.prewarm import request_prewarm
from tests.api.conftest import Caller
from tests.support.tasks import fresh, play
from tests.tasks.creation.test_virtual_tasks import linked  # noqa: F401

PAGE = "/o/acme/settings/repositories/"


@pytest.fixture(autouse=True)
def model_key(settings):
    settings.FOUNDRY_ANTHROPIC_API_KEY = "never-used"


def test_retired_it_keeps_its_tasks_and_takes_no_more(client, repository, session, manager):
    play(session, ("agent_text", {"text": "History"}))
    assert request_prewarm(repository, agent="claude", by=manager)
    SetupCache.objects.create(repository=repository)
    api, path = Caller(manager), f"/repos/{repository.pk}"
    new_task = {"repo": str(repository.pk), "prompt": "More", "agent": "claude"}
    assert "Retire it instead" in api.refusal("DELETE", path)[1]

    assert api("POST", f"{path}/retire") == api("POST", f"{path}/retire")
    assert not PreparedSandbox.objects.exists()
    assert not SetupCache.objects.exists()
    for status, reason in (
        api.refusal("POST", "/orgs/acme/tasks", **new_task),
        api.refusal("POST", f"{path}/prepare"),
    ):
        assert (status, reason[:14]) == (409, "app is retired")
    client.force_login(manager)
    assert f'value="{repository.pk}"' not in client.get("/o/acme/").text
    assert "History" in client.get(session.get_absolute_url()).text
    api("POST", f"/sessions/{session.pk}/messages", text="Finish it")

    assert api("POST", f"{path}/reinstate")["retired_at"] is None
    api("POST", "/orgs/acme/tasks", **new_task)
    entries = AuditEntry.objects.filter(action__startswith="repository.re").order_by("pk")
    assert [each.action for each in entries] == ["repository.retired", "repository.reinstated"]


def test_only_a_manager_retires_it_or_brings_it_back(client, repository, task, manager, teammate):
    path = f"/repositories/{repository.pk}"
    client.force_login(manager)
    assert f"{path}/remove/" not in client.get(PAGE).text
    assert "Bring back" in client.post(f"{path}/retire/", follow=True).text

    client.force_login(teammate)
    for verb in ("retire", "reinstate"):
        assert client.post(f"{path}/{verb}/").status_code == 403
    assert "is retired" in client.post(PAGE, {"url": repository.url}).text
    assert fresh(repository).retired_at

    client.force_login(manager)
    assert "back in use" in client.post(PAGE, {"url": repository.url}, follow=True).text
    assert Repository.objects.get().retired_at is None


def test_a_pull_request_of_a_retired_one_does_not_become_a_task(client, linked, owner):  # noqa: F811
    summary = TaskSummary.objects.get(pk=linked.pull("change"))
    Caller(owner)("POST", f"/repos/{summary.repository_id}/retire")
    client.force_login(owner)
    assert "is retired" in client.get(summary.get_absolute_url()).text
    assert not Task.objects.exists()
