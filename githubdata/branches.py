"""Branches are not synced, so GitHub is asked when one matters."""

from urllib.parse import quote

from foundry.core.errors import USER_ERRORS
from githubdata.client import GithubError, installation_client
from githubdata.selectors import reachable
from organizations.models import Repository


def branches_from(repository: Repository, prefix: str) -> list[str]:
    """The branches that start with `prefix`. Empty if GitHub is down or the repository is empty."""
    try:
        github = reachable(repository)
        path = f"{github.path}/git/matching-refs/heads/{quote(prefix)}"
        refs = installation_client(github.installation).page(path).items
    except (GithubError, *USER_ERRORS):
        return []
    return [each["ref"].removeprefix("refs/heads/") for each in refs]
