from dataclasses import dataclass
from uuid import UUID

from django.core.exceptions import ValidationError
from django.db.models import Count, QuerySet

from githubdata.models import GithubRepository, Installation, PullRequest
from organizations.models import Membership, Repository, TaskSummary
from organizations.models.summaries import IS_ARCHIVED


@dataclass(frozen=True)
class SyncProgress:
    repositories: int
    listed: int
    open_pulls: int


def progress_of(installation: Installation) -> SyncProgress:
    covered = installation.repositories.filter(covered=True)
    pulls = PullRequest.objects.filter(repository__in=covered, state=PullRequest.State.OPEN)
    counts = covered.aggregate(repositories=Count("pk"), listed=Count("listed_at"))
    return SyncProgress(**counts, open_pulls=pulls.count())


def admitting_accounts() -> QuerySet[Installation]:
    """The linked GitHub organizations, whose members are admitted here."""
    organizations = Installation.objects.filter(account_type=Installation.AccountType.ORGANIZATION)
    return organizations.exclude(status=Installation.Status.REMOVED).order_by("account_login")


def members_through(installations: QuerySet[Installation]) -> QuerySet[Membership]:
    """The memberships that end if these accounts are unlinked, unless another admits them."""
    admitting = admitting_accounts().filter(pk__in=installations.values("pk"))
    members = Membership.objects.filter(
        origin=Membership.Origin.GITHUB, organization__in=admitting.values("organization")
    )
    return members.select_related("user", "organization").order_by("user__name", "pk")


def reachable(repository: Repository) -> GithubRepository:
    """The current GitHub row of a repository. Refuses if the App is known not to reach it."""
    rows = GithubRepository.objects.select_related("installation", "repository")
    github = rows.filter(repository=repository).first()
    if github is None:
        raise ValidationError(f"No linked GitHub account covers {repository}.")
    if github.problem:
        raise ValidationError(github.problem)
    return github


def pull_of(task_id: UUID) -> PullRequest | None:
    """The pull request that a task shows. Its branch may have had others before."""
    number = TaskSummary.objects.filter(pk=task_id).values("pull_number")
    pulls = PullRequest.objects.select_related("repository__installation")
    return pulls.filter(task_id=task_id, number__in=number).first()


def watched_pulls() -> QuerySet[PullRequest]:
    """The pull requests of real, unarchived tasks. Only their checks and comments are refreshed."""
    tasks = TaskSummary.objects.filter(virtual=False).exclude(IS_ARCHIVED)
    return PullRequest.objects.filter(task_id__in=tasks.values("pk"))
