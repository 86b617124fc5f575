from uuid import UUID

from ninja import Field, Router, Schema

from organizations.access import access_repository
from tasks.commit_rules.actions import configure_commit_rules
from tasks.core.selectors import rules_of
from tasks.models import CommitRules
from users.http import AuthenticatedRequest

router = Router(tags=["repositories"])


class CommitRulesIn(Schema):
    hooks: bool | None = None
    sign_off: bool | None = None
    sign: bool | None = None
    co_author: str | None = Field(None, description="keep, add or none")
    branch_pattern: str | None = Field(None, description="Such as agent/{user}/{slug}, or empty.")
    sync_method: str | None = Field(None, description="merge or rebase")


class CommitRulesOut(Schema):
    hooks: bool = Field(
        description="Pages, the command line and automatic fixes run the commit hooks. "
        "A call of the API runs them only if it sends `hooks: true` itself."
    )
    sign_off: bool = Field(description="Commits get the Signed-off-by line of whoever pushes.")
    sign: bool = Field(description="Commits are signed with the key of whoever pushes.")
    co_author: CommitRules.CoAuthor = Field(description="Of the agent's Co-authored-by line.")
    branch_pattern: str = Field(description="With {slug}, {user} and {date}. Empty means {slug}.")
    sync_method: CommitRules.SyncMethod


@router.get("/repos/{repository_id}/commit-rules", response=CommitRulesOut)
def get_commit_rules(request: AuthenticatedRequest, repository_id: UUID) -> CommitRules:
    return rules_of(access_repository(request.user, repository_id))


@router.patch("/repos/{repository_id}/commit-rules", response=CommitRulesOut)
def change_commit_rules(
    request: AuthenticatedRequest, repository_id: UUID, body: CommitRulesIn
) -> CommitRules:
    """What is left out stays as it is."""
    repository = access_repository(request.user, repository_id)
    return configure_commit_rules(repository, **body.model_dump(), by=request.user)
