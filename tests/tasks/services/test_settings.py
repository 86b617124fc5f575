import pytest
from django.core.exceptions import PermissionDenied, ValidationError

from foundry.core.errors import Conflict
from foundry.core.models import Job
from sandboxes.models import Sandbox
from tasks.checks.actions import configure_check
from tasks.core.recipes import environment_of, recipe_for, recipe_of
from tasks.environment.actions import remove_variable, set_variables, skip_setup
from tasks.models import Setup
from tasks.services.actions import configure_services, restart_service
from tasks.workspace.sandbox_records import get_or_create_sandbox

WEB = {"name": "web", "command": "npm run dev", "port": 5173}


@pytest.fixture
def awake(task):
    link = get_or_create_sandbox(task)
    task.sandboxes.update(cloned=True)
    Sandbox.objects.update(status=Sandbox.Status.RUNNING)
    return link


def starts():
    return Job.objects.filter(name="tasks.start_services").count()


def test_a_service_is_taken_as_typed(repository, owner, set_isolation):
    typed = {"name": " web\n", "command": "\ufeffcd app\r\nnpm run dev \r\n", "port": " :5173 "}
    before = recipe_of(repository).fingerprint()
    configure_services(repository, [typed], by=owner)
    assert environment_of(repository).services == [WEB | {"command": "cd app\nnpm run dev"}]
    assert recipe_of(repository).fingerprint() == before


@pytest.mark.parametrize(
    ("services", "cause"),
    [
        ([WEB | {"name": "../web"}], "not “../web”"),
        ([WEB | {"name": ""}], "begins with a letter or digit."),
        ([WEB | {"command": " "}], "web has no command"),
        ([WEB | {"command": "x" * 10_001}], "at most 10,000"),
        ([WEB | {"port": 0}], "from 1 to 65535"),
        ([WEB | {"port": "80a"}], "from 1 to 65535"),
        ([WEB | {"port": 24681}], "Foundry itself uses port 24681"),
        ([WEB, WEB | {"name": "WEB", "port": 1}], "Two services are named"),
        ([WEB, WEB | {"name": "api"}], "web and api have the same port"),
        ([WEB] * 11, "at most 10"),
    ],
)
def test_a_bad_service_is_refused(repository, owner, services, cause):
    with pytest.raises(ValidationError, match=cause):
        configure_services(repository, services, by=owner)


def test_a_member_cannot_change_them(repository, teammate, set_isolation):
    set_isolation(True)
    with pytest.raises(PermissionDenied):
        configure_services(repository, [WEB], by=teammate)


def test_the_page_adds_renames_moves_and_removes(client, repository, owner):
    client.force_login(owner)

    def post(path, **fields):
        client.post(f"/repositories/{repository.pk}/services/{path}", {"command": "true"} | fields)
        return [each["name"] for each in environment_of(repository).services]

    post("", name="a")
    assert post("", name="b") == post("", name="b") == ["a", "b"]
    assert post("?replaces=a", name="c") == ["c", "b"]
    assert post("move/?service=b&before=c") == post("move/?service=b&before=c") == ["b", "c"]
    assert post("remove/?service=b") == ["c"]


def test_awake_tasks_follow_a_change_of_services_or_variables(repository, owner, awake):
    set_variables(repository, {"A": "1"}, secret=False, by=owner)
    assert starts() == 0
    configure_services(repository, [WEB], by=owner)
    set_variables(repository, {"A": "2"}, secret=False, by=owner)
    remove_variable(repository.variables.get(), by=owner)
    configure_services(repository, [], by=owner)
    assert starts() == 4


def test_services_wait_for_setup_and_for_trust(task, owner, awake):
    configure_services(task.repository, [WEB], by=owner)
    Setup.objects.create(link=awake, status=Setup.Status.FAILED)
    with pytest.raises(Conflict, match="once the setup script has succeeded"):
        restart_service(task, "web", by=owner)
    skip_setup(task, by=owner)
    assert starts() == 2

    task.fork_ref = "refs/pull/1/head"
    with pytest.raises(Conflict, match="until someone trusts it"):
        restart_service(task, "web", by=owner)
    assert "npm run dev" not in recipe_for(task).surroundings_in(awake.sandbox).instructions


def test_the_agent_is_told_of_services_the_check_and_the_network(task, owner):
    repository = task.repository
    configure_services(repository, [WEB], by=owner)
    configure_check(repository, command="make test", required=True, by=owner)
    repository.network, repository.allowed_hosts = "listed", ["api.example.com"]

    confined, shared = (
        recipe_for(task).surroundings_in(Sandbox(own_network=own)).instructions
        for own in (True, False)
    )
    assert "The service web, on port 5173 if that is free:\n\n    npm run dev" in confined
    assert "or it cannot be merged:\n\n    make test" in confined
    assert "network is `listed`" in confined
    assert "Allowed are api.example.com." in confined
    assert "network is `open`" in shared
    assert "api.example.com" not in shared
