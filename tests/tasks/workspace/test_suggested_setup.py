"""A suggestion from a real clone, its acceptance, and the task that it then sets up."""

import pytest
from django.core.exceptions import PermissionDenied
from django.urls import reverse

from auditlog.models import AuditEntry
from foundry.core.errors import Conflict
from foundry.core.models import Job
from tasks.core.recipes import environment_of, recipe_for, setup_of
from tasks.environment.actions import configure_environment, set_variables
from tasks.environment.mending import go_on_without_setup, set_up_again
from tasks.environment.suggested import accept_suggestion, current_offer, dismiss_suggestion
from tasks.models import SetupSuggestion
from tasks.workspace.prewarm import request_prewarm
from tasks.workspace.setup import SetupFailed
from tests.support.jobs import drain
from tests.support.repositories import git, make_repository, push_commit
from tests.support.tasks import fresh
from tests.tasks.environment.conftest import needs_isolation
from users.actions.tokens import create_api_token


def container(command="echo $MODE >~/ran"):
    variables = '{"MODE": "dev", "LEVEL": "1"}'
    return {".devcontainer.json": f'{{"postCreateCommand": "{command}", "remoteEnv": {variables}}}'}


@pytest.fixture
def origin(tmp_path):
    return make_repository(tmp_path / "app.git", container(), bare=True)


@pytest.fixture
def api(client, owner):
    headers = {"Authorization": f"Bearer {create_api_token(owner, 'test', by=owner)}"}
    return lambda method, path, **body: getattr(client, method)(
        f"/api/v1{path}", body, content_type="application/json", headers=headers
    )


def test_the_api_has_it_right_after_a_failed_setup_although_no_job_has_run(project, api):
    push_commit(project.path, container())
    project.configure(setup_script="exit 1")
    path = f"/repos/{project.repository.pk}/environment"
    assert api("get", path).json()["suggested_setup_script"] is None
    with pytest.raises(SetupFailed):
        (started := project.new_task()).furnish()
    assert Job.objects.get(name="tasks.suggest_setup").key != started.task.key
    started.sh("echo '{}' >.devcontainer.json")
    assert "echo $MODE" in api("get", path).json()["suggested_setup_script"]


@needs_isolation
def test_a_clone_from_the_cache_brings_it_up_to_date(project):
    project.configure(setup_script="true")
    project.start()
    assert not current_offer(project.repository).changes_something
    push_commit(project.path, container())
    assert "setup" not in project.start().steps
    assert current_offer(project.repository).suggested.variables


def test_a_prewarmed_sandbox_is_read_before_its_setup_can_fail(project, owner, settings):
    settings.FOUNDRY_ANTHROPIC_API_KEY = "never-used"
    push_commit(project.path, container())
    project.configure(setup_script="exit 1")
    request_prewarm(project.repository, agent="claude", by=owner)
    drain()
    assert SetupSuggestion.objects.get().suggested["sources"] == [".devcontainer.json"]


def test_no_other_branch_and_no_fork_is_read(project):
    git(project.path, "branch", "other", "main")
    push_commit(project.path, container(), branch="other")
    git(project.path, "update-ref", "refs/pull/1/head", "other")
    project.start(base="other")
    project.start(fork_ref="refs/pull/1/head")
    assert not SetupSuggestion.objects.exists()


def test_accepting_sets_the_task_up_after_its_running_turn(start, owner, teammate, client):
    work = start(prestart=False)
    drain(ahead=2)
    repository, page = work.task.repository, work.session.get_absolute_url()
    set_variables(repository, {"LEVEL": "mine"}, secret=False, by=owner)
    client.force_login(teammate)
    assert "Suggested setup" not in client.get(page).text
    client.force_login(owner)
    assert "echo $MODE &gt;~/ran" in client.get(page).text
    assert environment_of(repository).setup_script == ""

    offer = current_offer(repository)
    for _ in range(2):
        client.post(reverse("accept_for_task", args=[work.task.pk]), {"id": offer.id})
    drain()
    assert work.task.operations.get().status == "queued"
    work.finish("test ! -e ~/ran")
    assert work.task.operations.get().status == "done"
    assert work.run("cat ~/ran").strip() == "dev"
    assert environment_of(repository).setup_script == offer.suggested.setup_script
    assert recipe_for(work.task).surroundings.environment["LEVEL"] == "mine"
    assert AuditEntry.objects.filter(action="suggestion.accepted").count() == 1
    assert "Suggested setup" not in client.get(page).text


def test_a_task_that_had_no_setup_gets_it_with_its_next_message(start, owner):
    work = start(prestart=False)
    work.finish()
    accept_suggestion(work.task.repository, current_offer(work.task.repository).id, by=owner)
    work.say()
    assert work.run("cat ~/ran").strip() == "dev"


def test_a_task_whose_setup_became_due_says_so_and_offers_to_run_or_skip_it(
    start, owner, client, monkeypatch
):
    work = start(prestart=False)
    work.finish()
    task, published = work.task, []
    monkeypatch.setattr(
        "tasks.environment.suggested.publish_topic", lambda task, topic: published.append(topic)
    )
    accept_suggestion(task.repository, current_offer(task.repository).id, by=owner)
    assert published == [task.key]

    client.force_login(owner)
    buttons = [reverse(name, args=[task.pk]) for name in ("run_setup", "go_on_without_setup")]
    for session in (work.session, task.sessions.create(agent=work.session.agent)):
        page = client.get(session.get_absolute_url()).text
        assert all(each in page for each in ["This task is not set up", *buttons])
    client.post(buttons[0])
    drain()
    assert work.run("cat ~/ran").strip() == "dev"
    assert "not set up" not in client.get(work.session.get_absolute_url()).text


def test_a_fault_in_reading_is_a_note_and_is_not_repeated(project, api, monkeypatch, caplog):
    project.start()
    monkeypatch.setattr("tasks.detection.reading.suggest", lambda files: 1 / 0)
    for _ in range(2):
        answer = api("get", f"/repos/{project.repository.pk}/environment").json()
        assert "could not be read" in answer["suggestion"]["notes"][0]
    assert caplog.text.count("ZeroDivisionError") == 1


def test_a_task_that_was_cloned_before_suggestions_existed_is_read(project):
    push_commit(project.path, container())
    git(project.path, "branch", "other", "main")
    project.start(base="other")
    assert current_offer(project.repository) is None
    project.start()
    SetupSuggestion.objects.all().delete()
    assert current_offer(project.repository).suggested.variables


def test_a_setup_that_fails_or_is_stopped_in_an_operation_says_so(
    start, owner, client, monkeypatch
):
    work = start(prestart=False)
    work.finish()
    configure_environment(work.task.repository, setup_script="true\nabsent-tool", by=owner)
    assert "line 2.\nIt said: absent-tool: command" in work.do(set_up_again).error
    client.force_login(owner)
    assert "Ask the agent to mend it" in client.get(work.session.get_absolute_url()).text

    def stop(operation, line):
        if line == "Waiting":
            go_on_without_setup(work.task, by=owner)

    monkeypatch.setattr("tasks.operations.set_up.record_progress", stop)
    configure_environment(work.task.repository, setup_script="echo Waiting; sleep 200", by=owner)
    assert "stopped" in work.do(set_up_again).error
    assert (setup_of(work.task).status, fresh(work.task).error) == ("skipped", "")


@pytest.fixture
def stored(repository, set_isolation):
    set_isolation(True)
    suggested = {"setup_script": "make", "check_command": "make test", "keep_exports": True}
    suggested["services"] = [{"name": "web", "command": "make serve", "port": 3000}]
    return SetupSuggestion.objects.create(
        repository=repository, suggested=suggested, read_at=repository.created_at
    )


def test_only_what_was_shown_is_accepted_and_only_by_who_may(stored, owner, teammate):
    repository = stored.repository
    shown = current_offer(repository).id
    with pytest.raises(PermissionDenied):
        accept_suggestion(repository, shown, by=teammate)
    stored.suggested["services"][0]["command"] = "make other"
    stored.save()
    with pytest.raises(Conflict, match="changed meanwhile"):
        accept_suggestion(repository, shown, by=owner)
    shown = current_offer(repository).id
    configure_environment(repository, setup_script="typed meanwhile", by=owner)
    with pytest.raises(Conflict, match="changed meanwhile"):
        accept_suggestion(repository, shown, by=owner)


def test_the_api_accepts_all_its_parts(stored, api):
    path = f"/repos/{stored.repository.pk}"
    shown = api("get", f"{path}/environment").json()["suggestion"]
    assert api("post", f"{path}/suggestion/accept", id=shown["id"]).status_code == 204
    saved = api("get", f"{path}/environment").json()
    for part in ("setup_script", "keep_exports", "services", "check_command"):
        assert saved[part] == shown[part]


def test_a_dismissed_one_stays_only_on_the_environments_page(stored, owner, client):
    def shows(page):
        return "make serve" in client.get(reverse(page, args=[stored.repository.pk])).text

    client.force_login(owner)
    assert shows("suggestion")
    dismiss_suggestion(stored.repository, by=owner)
    assert (shows("suggestion"), shows("environment")) == (False, True)
