from collections.abc import Sequence

from django.core.exceptions import ValidationError

from githubdata.client import GithubError, RateLimited, Unavailable, app_client
from githubdata.models import GithubRepository
from githubdata.selectors import reachable
from organizations.models import Repository


def git_token(repository: Repository, *, write: bool, also: Sequence[GithubRepository] = ()) -> str:
    """A fresh token for this repository, and for those of `also` in the same installation."""
    github = reachable(repository)
    installation = github.installation
    others = (each.pk for each in also if each.covered and each.installation_id == installation.pk)
    permissions = {"contents": "write" if write else "read"}
    if write and installation.permissions.get("workflows") == "write":
        permissions["workflows"] = "write"
    try:
        answer = app_client().post(
            f"/app/installations/{installation.pk}/access_tokens",
            repository_ids=sorted({github.pk, *others}),
            permissions=permissions,
        )
    except (RateLimited, Unavailable):
        raise
    except GithubError as error:
        raise ValidationError(f"The GitHub App has no access to {github}. {error}") from error
    return str(answer["token"])
