"""A repository's rules for commits and branch names."""

from django.db import models

from organizations.models import Repository


class CommitRules(models.Model):
    """The rules for the commits and branches of a repository's tasks. No row means the defaults."""

    class CoAuthor(models.TextChoices):
        KEEP = "keep", "As the agent wrote it"
        ADD = "add", "On every commit"
        NONE = "none", "None"

    class SyncMethod(models.TextChoices):
        MERGE = "merge"
        REBASE = "rebase"

    repository = models.OneToOneField(Repository, models.CASCADE, primary_key=True)
    hooks = models.BooleanField(default=False, help_text="Run its commit hooks.")
    sign_off = models.BooleanField(default=False, help_text="Add a Signed-off-by line.")
    sign = models.BooleanField(default=False, help_text="Sign with the key of whoever pushes.")
    co_author = models.CharField(max_length=10, choices=CoAuthor, default=CoAuthor.KEEP)
    branch_pattern = models.CharField(max_length=200, blank=True)
    sync_method = models.CharField(max_length=10, choices=SyncMethod, default=SyncMethod.MERGE)

    class Meta:
        verbose_name_plural = "commit rules"

    def __str__(self) -> str:
        return f"Commit rules of {self.repository_id}"
