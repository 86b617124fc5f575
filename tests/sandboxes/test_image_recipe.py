"""What the sandbox image is built from and published as. tests/docker builds it."""

import tarfile
from datetime import datetime
from io import StringIO

import pytest
from django.core.exceptions import ImproperlyConfigured
from django.core.management import CommandError, call_command

from foundry.settings.images import _assignments
from sandboxes import image, tools
from sandboxes.image import recipe
from sandboxes.image.publishing import clean_repository, published_names
from sandboxes.shell import SandboxError


@pytest.fixture(autouse=True)
def no_engine(monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent.sock")


def plan(*options):
    call_command("publish_image", "--dry-run", *options, stdout=(output := StringIO()))
    return output.getvalue()


def test_the_context_pins_what_local_sandboxes_install():
    with tarfile.open(fileobj=recipe.current_recipe().context()) as context:
        listed = context.extractfile("downloads/tools.txt").read().decode()
        lock = context.extractfile(f"downloads/{tools.folder('codex').name}.json").read()
    for name in ("sandbox-agent", "claude", "codex", "opencode"):
        assert f"{tools.TOOLS[name].package}@{tools.TOOLS[name].version}\n" in listed
    assert lock == (tools.LOCKS / "codex.json").read_bytes()


def test_the_name_follows_what_is_built_and_not_how_it_is_downloaded(settings, monkeypatch):
    first = image.local_name()
    assert first.startswith("foundry.invalid/sandbox:")
    settings.FOUNDRY_IMAGE_BUILD_ARGS = {"https_proxy": "http://proxy.example.com"}
    assert image.local_name() == first

    settings.FOUNDRY_IMAGE_BUILD_ARGS = {"BASE_IMAGE": "registry.example.com/debian"}
    second = image.local_name()
    monkeypatch.setitem(recipe.TOOLS, "opencode", tools.Tool("opencode-ai", "99.0.0"))
    assert len({first, second, image.local_name()}) == 3


def test_a_missing_binary_is_named(settings, tmp_path):
    settings.FOUNDRY_IMAGE_BUILD_ARGS = {"SANDBOX_AGENT_BINARY": f"{tmp_path}/absent"}
    with pytest.raises(SandboxError, match="absent, which SANDBOX_AGENT_BINARY names"):
        image.local_name()


@pytest.mark.parametrize(
    "typed", ["A=1 B='x y=z'", ' A=1\n"B=x y=z"\n', "--build-arg A=1 --build-arg B=x\\ y=z"]
)
def test_build_arguments_are_read_as_a_shell_would(monkeypatch, typed):
    monkeypatch.setenv("FOUNDRY_IMAGE_BUILD_ARGS", typed)
    assert _assignments("FOUNDRY_IMAGE_BUILD_ARGS") == {"A": "1", "B": "x y=z"}


@pytest.mark.parametrize("typed", ["A", "=1", "A='1"])
def test_malformed_build_arguments_are_refused(monkeypatch, typed):
    monkeypatch.setenv("FOUNDRY_IMAGE_BUILD_ARGS", typed)
    with pytest.raises(ImproperlyConfigured, match="FOUNDRY_IMAGE_BUILD_ARGS"):
        _assignments("FOUNDRY_IMAGE_BUILD_ARGS")


@pytest.mark.parametrize(
    "typed",
    [
        " example.com:5000/team/box\n",
        "https://example.com:5000/Team/Box/",
        "example.com:5000/team/box:foundry-base-latest",
        "example.com:5000/team/box:foundry-base-20260102T030405Z",
    ],
)
def test_a_repository_is_taken_as_people_paste_it(typed):
    assert clean_repository(typed) == "example.com:5000/team/box"


@pytest.mark.parametrize(
    "typed",
    ["box", "example.com:5000", "team/box:v1", "team/my box", "team//box", "a/" + "b" * 300],
)
def test_what_is_not_a_repository_is_refused(typed):
    with pytest.raises(CommandError, match="repository"):
        plan("--repository", typed)


def test_the_dated_tag_is_in_utc():
    at = datetime.fromisoformat("2026-01-02T03:04:05+05:00")
    assert published_names("team/box", at) == (
        "team/box:foundry-base-20260101T220405Z",
        "team/box:foundry-base-latest",
    )


def test_the_plan_needs_no_engine_and_shows_no_password(settings):
    settings.FOUNDRY_IMAGE_BUILD_ARGS = {"https_proxy": "http://owner:hunter2@proxy.example.com"}
    shown = plan("--repository", "team/box")
    assert f"codex {tools.TOOLS['codex'].version}" in shown
    assert "Push team/box:foundry-base-latest" in shown
    assert "hunter2" not in shown


def test_the_repository_defaults_to_where_the_image_in_use_was_published(settings):
    settings.FOUNDRY_SANDBOX_IMAGE = "example.com/team/box:foundry-base-20260102T030405Z"
    assert "Push example.com/team/box:foundry-base-latest" in plan()


@pytest.mark.parametrize("in_use", ["", "example.com/others/image:latest"])
def test_no_other_repository_is_ever_assumed(settings, in_use):
    settings.FOUNDRY_SANDBOX_IMAGE = in_use
    assert "Push REPOSITORY:foundry-base-latest" in plan()
    with pytest.raises(CommandError, match="Name a repository"):
        call_command("publish_image")
