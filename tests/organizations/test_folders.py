import subprocess

import pytest
from django.core.exceptions import PermissionDenied, ValidationError

from organizations.actions.repositories import add_repository


def git(*arguments):
    subprocess.run(["git", *arguments], check=True, capture_output=True)


def test_every_spelling_of_a_folder_is_one_repository(organization, owner, folder, monkeypatch):
    root = folder.parent.parent
    monkeypatch.setenv("HOME", str(root))
    monkeypatch.chdir(root)
    (root / "a link").symlink_to(folder)
    spellings = [
        f" {folder}/ ",
        f"{folder}/.git",
        f"file://{folder}",
        f"file://localhost{root}/a%20link",
        "~/code/app",
        "code/app",
        "./code/../code/app",
        "'a link'",
    ]
    (repository,) = {add_repository(organization, typed, by=owner) for typed in spellings}
    assert (repository.kind, repository.url, repository.name) == ("path", str(folder), "app")


def test_bare_repository_is_accepted(organization, owner, tmp_path):
    git("init", "--bare", tmp_path / "app.git")
    assert add_repository(organization, str(tmp_path / "app.git"), by=owner).name == "app"


def test_others_learn_nothing_about_the_disk(organization, manager, folder):
    refusals = set()
    for typed in (str(folder), f"file://{folder}", "/no/such/folder", "~", ".", "code/app"):
        with pytest.raises(PermissionDenied, match="server administrator") as refusal:
            add_repository(organization, typed, by=manager)
        refusals.add(str(refusal.value))
    assert len(refusals) == 1


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("{folder}/missing", "no folder"),
        ("{folder}/src", "only part of a repository"),
        ("{folder}/..", "not a git repository"),
        ("{folder}/loop", "cannot be followed|no folder"),
        ("~no-such-user/app", "cannot be followed"),
        ("file://{folder}%00", "cannot be followed|not a repository"),
        ("file://", "not a repository"),
        pytest.param("/" + "x" * 300, "cannot be read|no folder", id="long"),
    ],
)
def test_wrong_folder_is_refused_with_the_cause(organization, owner, folder, path, words):
    (folder / "src").mkdir()
    (folder / "loop").symlink_to("loop")
    with pytest.raises(ValidationError, match=words):
        add_repository(organization, path.format(folder=folder), by=owner)


@pytest.mark.parametrize("home", [".", "data", ".."])
def test_foundrys_home_is_never_exposed(organization, owner, folder, settings, tmp_path, home):
    settings.FOUNDRY_HOME = (folder / home).resolve()
    (tmp_path / "link").symlink_to(folder)
    with pytest.raises(ValidationError, match="Foundry's own data"):
        add_repository(organization, str(tmp_path / "link"), by=owner)


def test_git_directory_kept_in_foundrys_home_is_refused(organization, owner, settings, tmp_path):
    settings.FOUNDRY_HOME = home = tmp_path.resolve() / "home"
    home.mkdir()
    git("init", "--separate-git-dir", home / "app.git", tmp_path / "app")
    with pytest.raises(ValidationError, match="Foundry's own data"):
        add_repository(organization, str(tmp_path / "app"), by=owner)
