"""Data kept when a GitHub account is unlinked, so that linking it again restores it."""

from django.db import models
from django.utils import timezone

from githubdata.models.identities import Identity
from organizations.models import Membership, Organization, Repository


class KeptRepository(models.Model):
    """An unlinked repository that has tasks. It is matched by id, as its name may change."""

    repository = models.OneToOneField(
        Repository, models.CASCADE, primary_key=True, related_name="kept_github"
    )
    github_id = models.BigIntegerField()

    class Meta:
        verbose_name_plural = "kept repositories"

    def __str__(self) -> str:
        return str(self.github_id)


class KeptPull(models.Model):
    repository = models.ForeignKey(KeptRepository, models.CASCADE, related_name="pulls")
    rows = models.TextField(help_text="A pull request, its checks and its comments, as a fixture.")

    def __str__(self) -> str:
        return f"A pull request of {self.repository}"


class KeptMember(models.Model):
    """Someone who was a member through GitHub when the link to an account ended."""

    organization = models.ForeignKey(Organization, models.CASCADE, related_name="+")
    identity = models.ForeignKey(Identity, models.CASCADE, related_name="+")
    account_id = models.BigIntegerField()
    role = models.CharField(max_length=10, choices=Membership.Role, blank=True)
    noted_at = models.DateTimeField(default=timezone.now)
    lapsed_at = models.DateTimeField(null=True, help_text="Empty while they are still a member.")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["organization", "identity", "account_id"], name="one_kept_member"
            )
        ]

    def __str__(self) -> str:
        return f"{self.identity} in {self.organization}"
