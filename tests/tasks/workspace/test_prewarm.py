import pytest
from django.core.exceptions import ValidationError
from django.utils import timezone

from foundry.core.jobs import enqueue
from foundry.core.models import Job
from sandboxes.actions import has_disk, start_sandbox
from tasks.environment.actions import set_variables
from tasks.models import PreparedSandbox
from tasks.workspace import pool
from tasks.workspace.prewarm import request_prewarm
from tests.support.jobs import drain
from tests.support.tasks import fresh


@pytest.fixture(autouse=True)
def _server(settings, set_isolation):
    settings.FOUNDRY_ANTHROPIC_API_KEY = "scripted-key"
    settings.FOUNDRY_ANTHROPIC_BASE_URL = "http://model.invalid"
    set_isolation(True)


def test_each_person_has_one_which_follows_their_choice(repository, owner):
    first = request_prewarm(repository, by=owner)
    again = request_prewarm(repository, agent="claude", by=owner)
    assert (again, again.expires_at > first.expires_at) == (first, True)
    other = request_prewarm(repository, agent="opencode", by=owner)
    assert list(PreparedSandbox.objects.all()) == [other]
    assert fresh(first.sandbox).status == "destroyed"
    with pytest.raises(ValidationError, match="needs an OpenAI key"):
        request_prewarm(repository, agent="codex", by=owner)


def test_the_pool_is_bounded_and_gives_way(repository, owner, teammate, outsider, settings):
    settings.FOUNDRY_PREPARED_SANDBOXES = 1
    request_prewarm(repository, by=owner)
    assert request_prewarm(repository, by=teammate) is None
    assert pool.evict_one(outsider.organizations.get().pk) is None
    assert pool.evict_one(None) == repository.organization_id
    assert request_prewarm(repository, by=teammate)


def test_a_change_of_settings_discards_them(repository, owner):
    request_prewarm(repository, by=owner)
    set_variables(repository, {"A": "1"}, secret=False, by=owner)
    assert not PreparedSandbox.objects.exists()


def test_one_that_expires_leaves_no_disk(project, owner):
    sandbox = request_prewarm(project.repository, by=owner).sandbox
    start_sandbox(sandbox)
    Job.objects.all().delete()
    PreparedSandbox.objects.update(expires_at=timezone.now())
    enqueue("tasks.expire_prepared", key="test")
    drain()
    assert (PreparedSandbox.objects.count(), has_disk(sandbox)) == (0, False)


def test_a_failing_script_is_left_for_the_task_to_report(project, owner):
    project.configure(setup_script="exit 3")
    request_prewarm(project.repository, by=owner)
    drain()
    assert "exit code 3" in Job.objects.get(name="tasks.prepare_ahead").result
    assert not PreparedSandbox.objects.exists()
