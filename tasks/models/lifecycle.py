"""What is stored of a task's sandbox for the time when it does not run."""

from django.db import models
from django.utils import timezone

from foundry.core.shapes import ShapedField
from tasks.models.tasks import Task


class Archive(models.Model):
    """A task's saved work. A new sandbox applies it to a fresh clone.

    `file` is a whole snapshot, and each of `parts` holds what changed after the one before it.
    """

    task = models.OneToOneField(Task, models.CASCADE, primary_key=True, related_name="archive")
    file = models.FileField(max_length=200)
    size = models.PositiveBigIntegerField(help_text="With all of its parts.")
    note = models.CharField(
        max_length=200,
        blank=True,
        help_text="The signed id of its note in the sandbox.",
    )
    left_out = ShapedField(
        list[str], default=list, help_text="The trees of the checkpoints that it does not hold."
    )
    known_commits = ShapedField(list[str], default=list, help_text="The task's, at the time.")
    sent_commits = ShapedField(list[str], default=list, help_text="The task's, at the time.")
    covers_rescue = models.BooleanField(
        default=False, help_text="It has all of the task's download."
    )
    saved_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return f"Snapshot of {self.task_id}"


# Code uses this name. The class keeps the other because it names the table, the rows in a backup
# and the inspector's URL.
Snapshot = Archive


class SnapshotPart(models.Model):
    """What one save added to a snapshot."""

    snapshot = models.ForeignKey(Archive, models.CASCADE, related_name="parts")
    file = models.FileField(max_length=200)
    size = models.PositiveBigIntegerField()

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"Part {self.pk} of the snapshot of {self.snapshot_id}"


class KeptPatch(models.Model):
    """One file's patch from the task's last diff. Pages show it while no sandbox runs."""

    task = models.ForeignKey(Task, models.CASCADE, related_name="patches", db_index=False)
    blobs = models.CharField(max_length=130, help_text="The old blob's id and the new one's.")
    sealed_text = models.TextField()

    class Meta:
        verbose_name_plural = "kept patches"
        constraints = [models.UniqueConstraint(fields=["task", "blobs"], name="one_kept_patch")]

    def __str__(self) -> str:
        return self.blobs
