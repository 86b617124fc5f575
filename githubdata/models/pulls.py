from django.db import models

from foundry.core.shapes import ShapedField
from githubdata.models.installations import GithubRepository
from githubdata.shapes import ETags


class PullRequest(models.Model):
    class State(models.TextChoices):
        OPEN = "open"
        CLOSED = "closed"
        MERGED = "merged"

    class Queue(models.TextChoices):
        QUEUED = "queued"
        DROPPED = "dropped"

    id = models.BigIntegerField(primary_key=True)
    repository = models.ForeignKey(GithubRepository, models.CASCADE, related_name="pulls")
    number = models.PositiveIntegerField()
    task_id = models.UUIDField(db_index=True, help_text="A real task's, or else its own.")
    node_id = models.CharField(max_length=200)
    url = models.CharField(max_length=2000)
    title = models.TextField()
    body = models.TextField(blank=True)
    author_login = models.CharField(max_length=200)
    state = models.CharField(max_length=10, choices=State)
    draft = models.BooleanField(default=False)
    head_ref = models.TextField()
    head_sha = models.CharField(max_length=64)
    head_repository = models.CharField(max_length=200, blank=True, help_text="Empty if deleted.")
    is_fork = models.BooleanField(default=False)
    base_ref = models.TextField()
    mergeable_state = models.CharField(max_length=20, default="unknown")
    merge_queue = models.CharField(max_length=10, choices=Queue, blank=True)
    reviewers = ShapedField(
        list[str], default=list, help_text="People and teams asked for a review."
    )
    updated_at = models.DateTimeField(help_text="By GitHub's clock.")

    refreshed_at = models.DateTimeField(null=True, help_text="Of its checks and comments.")
    marks_read_at = models.DateTimeField(null=True, help_text="Of what only GraphQL shows.")
    failed_sha = models.CharField(max_length=64, blank=True, help_text="Last announced as failed.")
    etags = ShapedField(dict[str, ETags], default=dict)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["repository", "number"], name="one_pull_per_number")
        ]
        indexes = [models.Index(fields=["repository", "head_sha"], name="pulls_by_head")]

    def __str__(self) -> str:
        return f"#{self.number}"

    @property
    def path(self) -> str:
        """Its path in the REST API."""
        return f"{self.repository.path}/pulls/{self.number}"


class Check(models.Model):
    """A check run or status of the head commit, or a workflow whose jobs omit its state."""

    class Kind(models.TextChoices):
        RUN = "run"
        STATUS = "status"
        WORKFLOW = "workflow"

    class State(models.TextChoices):
        PENDING = "pending"
        SUCCESS = "success"
        FAILURE = "failure"
        NEUTRAL = "neutral"

    class Outcome(models.TextChoices):
        """Why a check has not passed, when that is not a plain failure."""

        CANCELLED = "cancelled", "Cancelled, or past its time limit"
        TIMED_OUT = "timed_out", "Past its time limit"
        STALE = "stale", "Never finished"
        STARTUP_FAILURE = "startup_failure", "Could not start"
        WAITING = "waiting", "Waits for a person, such as for approval"

    pull = models.ForeignKey(PullRequest, models.CASCADE, related_name="checks")
    kind = models.CharField(max_length=10, choices=Kind)
    github_id = models.BigIntegerField(help_text="For GitHub Actions, also the job's id.")
    name = models.TextField()
    workflow = models.TextField(blank=True, help_text="Of a job of GitHub Actions.")
    state = models.CharField(max_length=10, choices=State)
    outcome = models.CharField(max_length=20, choices=Outcome, blank=True)
    ended_at = models.DateTimeField(null=True)
    summary = models.TextField(blank=True)
    url = models.CharField(max_length=2000, blank=True, help_text="Always http or https.")
    has_log = models.BooleanField(default=False)

    class Meta:
        ordering = ["name", "id"]
        constraints = [
            models.UniqueConstraint(fields=["pull", "kind", "github_id"], name="one_check_per_id")
        ]

    def __str__(self) -> str:
        return f"{self.workflow} / {self.name}" if self.workflow else self.name

    @property
    def is_running(self) -> bool:
        """False for a check that waits for a person's approval, since that may never end."""
        return self.state == self.State.PENDING and self.outcome != self.Outcome.WAITING


class Comment(models.Model):
    class Kind(models.TextChoices):
        ISSUE = "issue"
        REVIEW = "review"
        INLINE = "inline"

    class Verdict(models.TextChoices):
        APPROVED = "approved"
        CHANGES_REQUESTED = "changes_requested"
        COMMENTED = "commented"
        DISMISSED = "dismissed"

    pull = models.ForeignKey(PullRequest, models.CASCADE, related_name="comments")
    kind = models.CharField(max_length=10, choices=Kind)
    github_id = models.BigIntegerField()
    author_login = models.CharField(max_length=200)
    author_can_write = models.BooleanField(default=False, help_text="When it was first seen.")
    author_is_bot = models.BooleanField(default=False)
    body = models.TextField(blank=True)
    verdict = models.CharField(max_length=20, choices=Verdict, blank=True)
    path = models.TextField(blank=True)
    line = models.PositiveIntegerField(null=True)
    diff_hunk = models.TextField(blank=True)
    outdated = models.BooleanField(default=False, help_text="`line` is of an earlier commit.")
    resolved = models.BooleanField(default=False)
    hidden = models.CharField(max_length=40, blank=True, help_text="Why, if it is.")
    url = models.CharField(max_length=2000, blank=True)
    created_at = models.DateTimeField()

    class Meta:
        ordering = ["created_at", "id"]
        constraints = [
            models.UniqueConstraint(fields=["pull", "kind", "github_id"], name="one_comment_per_id")
        ]

    def __str__(self) -> str:
        return f"{self.author_login} on {self.pull}"
