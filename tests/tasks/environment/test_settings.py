import pytest
from django.core.exceptions import PermissionDenied, ValidationError
from django.urls import reverse

from auditlog.models import AuditEntry
from organizations.models import Membership
from sandboxes.providers.local.provider import LocalProvider
from tasks.core.recipes import environment_of, recipe_of
from tasks.creation.actions import create_task
from tasks.environment.actions import configure_environment, set_variables
from tasks.models import SetupCache
from users.actions.tokens import create_api_token


@pytest.fixture(autouse=True)
def _isolated(set_isolation):
    set_isolation(True)


def post(client, view, repository, **data):
    return client.post(reverse(view, args=[repository.pk]), data, headers={"HX-Request": "true"})


def test_saving_cleans_the_script_and_drops_the_cache(client, owner, repository):
    SetupCache.objects.create(repository=repository, template="old")
    client.force_login(owner)
    post(client, "environment", repository, instructions="Be brief.")
    assert SetupCache.objects.exists()
    post(client, "environment", repository, setup_script="\ufeffnpm ci\r\nmake\r\n")
    assert environment_of(repository).setup_script == "npm ci\nmake"
    assert not SetupCache.objects.exists()
    sentence = str(AuditEntry.objects.latest("id").sentence)
    assert sentence == "changed the setup script, instructions of app"


def test_a_refused_script_stays_in_the_form(client, owner, repository):
    client.force_login(owner)
    response = post(client, "environment", repository, setup_script="x" * 50_001)
    assert response.status_code == 400
    assert "at most 50,000 characters" in response.text
    assert "x" * 50_001 in response.text


def test_instructions_have_at_most_20000_characters(owner, repository):
    configure_environment(repository, instructions="é" * 20_000, by=owner)
    with pytest.raises(ValidationError, match="at most 20,000 characters; that is 20,001"):
        configure_environment(repository, instructions="x" * 20_001, by=owner)
    assert environment_of(repository).instructions == "é" * 20_000


def test_a_secret_goes_in_and_never_comes_out(client, owner, repository):
    client.force_login(owner)
    post(client, "set_variables", repository, dotenv="TOKEN=hunter2-hunter2\nPIN=1", secret="on")
    post(client, "set_variables", repository, dotenv="COLOUR=chartreuse")
    refused = post(client, "set_variables", repository, dotenv="B=hunter2-hunter2\nHOME=/")
    page = client.get(reverse("environment", args=[repository.pk])).text
    headers = {"Authorization": f"Bearer {create_api_token(owner, 'Test', by=owner)}"}
    answer = client.get(f"/api/v1/repos/{repository.pk}/environment", headers=headers)

    assert recipe_of(repository).surroundings.secrets == {"PIN": "1", "TOKEN": "hunter2-hunter2"}
    assert [each["value"] for each in answer.json()["variables"]] == ["chartreuse", None, None]
    assert "chartreuse" in page
    assert page.count("Too short to be masked") == 1
    assert refused.status_code == 400
    stored = [*AuditEntry.objects.values(), *repository.variables.values()]
    assert "hunter2" not in f"{page} {answer.text} {refused.text} {stored}"

    client.post(reverse("remove_variable", args=[repository.pk, "TOKEN"]))
    assert recipe_of(repository).surroundings.secrets == {"PIN": "1"}


def test_a_member_can_only_look_and_clear_the_cache(client, teammate, repository):
    SetupCache.objects.create(repository=repository, template="old")
    client.force_login(teammate)
    assert (
        "An owner or admin can change it"
        in client.get(reverse("environment", args=[repository.pk])).text
    )
    assert post(client, "environment", repository, setup_script="make").status_code == 400
    assert post(client, "set_variables", repository, dotenv="A=1").status_code == 403
    post(client, "clear_cache", repository)
    assert (environment_of(repository).setup_script, SetupCache.objects.count()) == ("", 0)


def test_without_isolation_only_a_server_administrator_changes_it(
    teammate, repository, set_isolation
):
    Membership.objects.update(role="admin")
    set_variables(repository, {"A": "1"}, secret=False, by=teammate)
    set_isolation(False)
    with pytest.raises(PermissionDenied, match="not isolated"):
        configure_environment(repository, setup_script="make", by=teammate)


def test_an_image_needs_images_and_a_server_administrator(
    client, owner, teammate, repository, monkeypatch
):
    Membership.objects.update(role="admin")
    client.force_login(teammate)
    url, image = reverse("environment", args=[repository.pk]), "registry.example.com/app:1"
    assert "Sandbox image" not in client.get(url).text
    with pytest.raises(ValidationError, match="not made from images"):
        configure_environment(repository, image=image, by=owner)

    monkeypatch.setattr(LocalProvider, "has_images", True)
    with pytest.raises(PermissionDenied):
        configure_environment(repository, image=image, by=teammate)
    with pytest.raises(ValidationError, match="not the name of an image"):
        configure_environment(repository, image="docker pull app", by=owner)
    configure_environment(repository, image=f" {image}\n", by=owner)
    post(client, "environment", repository, setup_script="make", image="other")
    assert (recipe_of(repository).script, recipe_of(repository).image) == ("make", image)


def test_the_repositorys_agent_comes_between_a_choice_and_a_default(owner, repository):
    def agent(**choice):
        return create_task(repository, "Work", **choice, by=owner).sessions.get().agent

    owner.default_agent = "codex"
    assert agent() == "codex"
    configure_environment(repository, default_agent="OpenCode", by=owner)
    assert (agent(), agent(agent="claude")) == ("opencode", "claude")
