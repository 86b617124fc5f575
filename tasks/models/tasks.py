"""A task, its sandboxes, and its stored lists of changes."""

from uuid import UUID, uuid4

from django.db import models
from django.urls import reverse
from django.utils import timezone

from foundry.core.shapes import ShapedField
from organizations.models import Organization, Repository, TaskStatus
from sandboxes.models import Sandbox
from tasks.shapes.changes import StoredCommit, StoredFile, StoredLeftOut
from users.models import User


class Task(models.Model):
    """One piece of work, on one branch."""

    id = models.UUIDField(primary_key=True, default=uuid4)
    organization = models.ForeignKey(Organization, models.PROTECT, related_name="tasks")
    repository = models.ForeignKey(Repository, models.PROTECT, related_name="tasks")
    owner = models.ForeignKey(User, models.PROTECT, related_name="tasks")
    title = models.CharField(max_length=200)
    branch = models.CharField(max_length=255, editable=False)
    base = models.CharField(max_length=255, blank=True, help_text="Empty until it is known.")
    base_commit = models.CharField(
        max_length=64, blank=True, help_text="The commit that its own work starts from."
    )
    base_tip = models.CharField(
        max_length=64, blank=True, help_text="The base branch's commit, as last fetched."
    )
    fork_ref = models.CharField(
        max_length=100, blank=True, help_text="The head of a fork's pull request: read-only."
    )
    status = models.CharField(max_length=20, choices=TaskStatus, default=TaskStatus.STARTING)
    error = models.TextField(blank=True, help_text="Why the latest turn or operation failed.")
    hold = models.TextField(blank=True, help_text="The limit that keeps its next turn waiting.")
    known_commits = ShapedField(
        list[str],
        default=list,
        help_text="Remote tips that it pushed or took in, which a push may replace.",
    )
    sent_commits = ShapedField(
        list[str],
        default=list,
        help_text="Those that it began to push, which may or may not have arrived.",
    )
    pushed_tree = models.CharField(max_length=64, blank=True, help_text="The files last pushed.")
    rescued_work = models.FileField(blank=True, help_text="What was unpushed when it was archived.")
    created_at = models.DateTimeField(default=timezone.now)
    merged_at = models.DateTimeField(null=True, help_text="Cleared when work goes on.")
    first_merged_at = models.DateTimeField(null=True)
    archived_at = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return self.title

    def get_absolute_url(self) -> str:
        return reverse("task", args=[self.pk])

    @property
    def key(self) -> str:
        """The task's key in the job queue, and its topic in live updates."""
        return f"task:{self.pk}"

    @property
    def audit_scope(self) -> UUID:
        return self.repository_id


class TaskSandbox(models.Model):
    """Links a task to a current or earlier sandbox. Code calls such a row a `link`."""

    class Ending(models.TextChoices):
        LOST = "lost"
        REBUILT = "rebuilt", "Replaced"
        FAILED = "failed", "Given up"
        ARCHIVED = "archived"

    task = models.ForeignKey(Task, models.CASCADE, related_name="sandboxes")
    sandbox = models.OneToOneField(Sandbox, models.PROTECT, related_name="+")
    active = models.BooleanField(default=True)
    cloned = models.BooleanField(default=False)
    restored_from = models.DateTimeField(null=True, help_text="When its first work was saved.")
    save_error = models.TextField(blank=True, help_text="Why its latest work is not saved.")
    ending = models.CharField(max_length=20, choices=Ending, blank=True)

    class Meta:
        verbose_name_plural = "task sandboxes"
        constraints = [
            models.UniqueConstraint(
                fields=["task"], condition=models.Q(active=True), name="one_active_sandbox"
            )
        ]

    def __str__(self) -> str:
        return f"{self.sandbox_id} of {self.task_id}"


class FileList(models.Model):
    """The files that differ between two trees."""

    old = models.CharField(max_length=64, blank=True)
    new = models.CharField(max_length=64, blank=True)
    files = ShapedField(list[StoredFile], default=list)
    truncated = models.BooleanField(default=False)
    additions = models.PositiveIntegerField(default=0)
    deletions = models.PositiveIntegerField(default=0)

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return f"+{self.additions} −{self.deletions}"


class Changeset(FileList):
    """The work tree's changes against the base, as last read. Pages read this, not the sandbox."""

    task = models.OneToOneField(Task, models.CASCADE, primary_key=True, related_name="changeset")
    left_out = ShapedField(
        list[StoredLeftOut], default=list, help_text="What git cannot add: path and reason."
    )
    unfinished = models.CharField(
        max_length=20, blank=True, help_text="The merge, rebase or the like that is half done."
    )
    conflicts = ShapedField(
        list[str], default=list, help_text="The paths that it has left unmerged."
    )
    commits = ShapedField(
        list[StoredCommit], default=list, help_text="Oldest first, each as a `git.Commit`."
    )
    commit_range = models.CharField(
        max_length=200, blank=True, help_text="The base, head and pushed commit of `commits`."
    )
    seen_at = models.DateTimeField(default=timezone.now)

    @property
    def typed_commits(self) -> list[StoredCommit]:
        return StoredCommit.load_all(self.commits)


class LastMerge(FileList):
    """What the task's latest merge delivered, whether Foundry or the git host made it."""

    task = models.OneToOneField(Task, models.CASCADE, primary_key=True, related_name="last_merge")
    base = models.CharField(max_length=255)
    commit = models.CharField(max_length=64, help_text="The base's first commit with the work.")
    covers = ShapedField(
        list[str], default=list, help_text="Pushed commits that merges have settled."
    )
    seen_at = models.DateTimeField(default=timezone.now)
