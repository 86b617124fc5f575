import pytest
from django.urls import reverse

from auditlog.models import AuditEntry
from tasks.checks.actions import configure_check
from tasks.core.recipes import environment_of, recipe_of
from tests.tasks.pulls.conftest import api_of, page_of

SETTINGS = {
    "check_command": "make test",
    "check_after_turns": True,
    "check_fixes": 2,
    "check_required": True,
}


@pytest.fixture(autouse=True)
def isolated(set_isolation):
    set_isolation(True)


def patch(user, repository, **body):
    return api_of(user)("PATCH", f"/repos/{repository.pk}/environment", **body)


def test_settings_are_audited_and_leave_the_cache_alone(repository, owner):
    before = recipe_of(repository).fingerprint()
    patch(owner, repository, **SETTINGS)

    assert patch(owner, repository, instructions="Be brief.").json().items() >= SETTINGS.items()
    entry = AuditEntry.objects.get(action="check.configured")
    assert entry.details == {
        "command": "changed",
        "after_turns": True,
        "fixes": 2,
        "required": True,
    }
    assert recipe_of(repository).fingerprint() == before


@pytest.mark.parametrize(
    "typed",
    [
        "ruff check\r\npytest -q\r\n",
        "\ufeff  ruff\u00a0check\npytest -q\u200b \n\n",
        "$ ruff check\n$ pytest -q",
    ],
)
def test_a_pasted_command_equals_the_clean_one(repository, owner, typed):
    saved = configure_check(repository, command=typed, by=owner)
    assert saved.check_command == "ruff check\npytest -q"


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"check_fixes": 6}, "From 0 to 5"),
        ({"check_fixes": -1}, "From 0 to 5"),
        ({"check_required": True}, "has no command"),
        ({"check_command": "x" * 10_001}, "at most 10,000"),
    ],
)
def test_a_bad_setting_saves_nothing(repository, owner, body, words):
    answer = patch(owner, repository, instructions="New", **body)
    assert (answer.status_code, environment_of(repository).instructions) == (400, "")
    assert words in answer.json()["detail"]


def test_only_managers_change_it(repository, teammate):
    url = reverse("configure_check", args=[repository.pk])
    assert page_of(teammate).post(url, {"command": "true"}).status_code == 403


def test_removing_the_command_ends_the_requirement(repository, owner):
    patch(owner, repository, **SETTINGS)
    assert patch(owner, repository, check_command="").json()["check_required"] is False

    patch(owner, repository, **SETTINGS)
    url = reverse("configure_check", args=[repository.pk])
    assert page_of(owner).post(url, {"command": " ", "required": "on"}).status_code == 204
    assert not environment_of(repository).check_required
