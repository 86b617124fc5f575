import pytest

from tests.support.github import Github


@pytest.fixture
def github(request, settings, tmp_path_factory):
    """The stand-in, with its App configured. Parametrize indirectly with "enterprise" for GHES."""
    enterprise = getattr(request, "param", "") == "enterprise"
    with Github(tmp_path_factory.mktemp("github"), enterprise=enterprise) as github:
        for name, value in github.environment.items():
            setattr(settings, name, value)
        yield github


@pytest.fixture
def github_without_app(github, settings):
    """The stand-in, before an App has been created or configured."""
    for name in github.environment.keys() - github.addresses.keys():
        setattr(settings, name, "")
    return github
