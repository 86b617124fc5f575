from django.db import models
from django.utils import timezone

from foundry.core.shapes import ShapedField
from githubdata.shapes import Delivery, ETags, SyncCursor
from organizations.models import Organization, Repository


class App(models.Model):
    """The App that an administrator created in the settings.

    One in the environment overrides it.
    """

    id = models.IntegerField(primary_key=True, default=1)
    github_id = models.BigIntegerField()
    slug = models.CharField(max_length=200)
    client_id = models.CharField(max_length=200)
    sealed_client_secret = models.TextField()
    sealed_private_key = models.TextField()
    sealed_webhook_secret = models.TextField(blank=True)

    class Meta:
        constraints = [models.CheckConstraint(condition=models.Q(id=1), name="one_github_app")]

    def __str__(self) -> str:
        return self.slug


class Installation(models.Model):
    """The App on one GitHub account, linked to one organization."""

    class Status(models.TextChoices):
        ACTIVE = "active"
        SUSPENDED = "suspended"
        REMOVED = "removed"

    class AccountType(models.TextChoices):
        ORGANIZATION = "Organization"
        USER = "User"

    class Sync(models.TextChoices):
        IDLE = "idle"
        RUNNING = "running"
        WAITING = "waiting"
        FAILED = "failed"

    id = models.BigIntegerField(primary_key=True)
    organization = models.ForeignKey(Organization, models.CASCADE, related_name="installations")
    account_id = models.BigIntegerField()
    account_login = models.CharField(max_length=200)
    account_type = models.CharField(max_length=20, choices=AccountType)
    status = models.CharField(max_length=10, choices=Status, default=Status.ACTIVE)
    permissions = ShapedField(dict[str, str], default=dict)

    # All processes share one token, because an ETag holds only for the token that it was sent to.
    sealed_token = models.TextField(blank=True)
    token_expires_at = models.DateTimeField(null=True)
    etags = ShapedField(dict[str, ETags], default=dict)

    sync_state = models.CharField(max_length=10, choices=Sync, default=Sync.IDLE)
    sync_error = models.TextField(blank=True)
    sync_resumes_at = models.DateTimeField(null=True, help_text="When a rate limit ends.")
    synced_at = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return self.account_login

    @property
    def problem(self) -> str:
        """Why the installation cannot be used. Empty while it is active."""
        if self.status == self.Status.SUSPENDED:
            return f"The GitHub App is suspended on {self}. An owner of {self} can unsuspend it."
        if self.status == self.Status.REMOVED:
            return f"The GitHub App was uninstalled from {self}. Install it again to go on."
        return ""


class GithubRepository(models.Model):
    id = models.BigIntegerField(primary_key=True)
    installation = models.ForeignKey(Installation, models.CASCADE, related_name="repositories")
    repository = models.OneToOneField(Repository, models.CASCADE, related_name="github")
    full_name = models.CharField(max_length=200)
    private = models.BooleanField(default=True)
    archived = models.BooleanField(default=False)
    covered = models.BooleanField(default=True, help_text="Its installation still lists it.")
    merge_methods = ShapedField(list[str], default=list, help_text="Of merge, squash and rebase.")

    listed_at = models.DateTimeField(null=True, help_text="When all open pull requests were read.")
    caught_up_to = models.DateTimeField(null=True, help_text="Every earlier change is stored.")
    cursor = ShapedField(SyncCursor, default=dict, help_text="Where an interrupted sync goes on.")
    etags = ShapedField(dict[str, ETags | str], default=dict)
    sync_error = models.TextField(blank=True)

    class Meta:
        verbose_name_plural = "GitHub repositories"

    def __str__(self) -> str:
        return self.full_name

    @property
    def path(self) -> str:
        """Its root in the REST API."""
        return f"/repos/{self.full_name}"

    @property
    def problem(self) -> str:
        """Why it cannot be reached. Empty if it can."""
        if self.installation.problem or self.covered:
            return self.installation.problem
        return (
            f"The GitHub App on {self.installation} no longer covers {self}. "
            "It was deselected, transferred or deleted."
        )


class Receipt(models.Model):
    """A webhook delivery. Refused deliveries share one row, so strangers cannot fill the table."""

    class Outcome(models.TextChoices):
        WAITING = "waiting"
        PROCESSED = "processed"
        IGNORED = "ignored"
        REFUSED = "refused"
        FAILED = "failed"

    delivery = models.CharField(max_length=100, unique=True)
    event = models.CharField(max_length=100)
    action = models.CharField(max_length=100, blank=True)
    installation = models.ForeignKey(
        Installation, models.SET_NULL, null=True, related_name="receipts"
    )
    # The job checks it, so that a malformed delivery is still recorded, with its error.
    payload = ShapedField(
        Delivery, check=False, default=dict, help_text="Emptied once it has been processed."
    )
    outcome = models.CharField(max_length=10, choices=Outcome, default=Outcome.WAITING)
    error = models.TextField(blank=True)
    received_at = models.DateTimeField(default=timezone.now, db_index=True)

    def __str__(self) -> str:
        return f"{self.event}.{self.action}" if self.action else self.event
