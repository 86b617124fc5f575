from django.db import models
from django.utils import timezone

from foundry.core.shapes import ShapedField
from tasks.models.tasks import Task


class Archive(models.Model):
    """What a new sandbox needs, besides a clone, to go on where the task's last one was."""

    task = models.OneToOneField(Task, models.CASCADE, primary_key=True, related_name="archive")
    file = models.FileField(max_length=200)
    size = models.PositiveBigIntegerField()
    known_commits = ShapedField(list[str], default=list, help_text="The task's, at the time.")
    sent_commits = ShapedField(list[str], default=list, help_text="The task's, at the time.")
    covers_rescue = models.BooleanField(
        default=False, help_text="It has all of the task's download."
    )
    saved_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return f"Archive of {self.task_id}"


class KeptPatch(models.Model):
    """One file's part of the task's last diff, for reading while it has no running sandbox."""

    task = models.ForeignKey(Task, models.CASCADE, related_name="patches", db_index=False)
    blobs = models.CharField(max_length=130, help_text="The old blob's id and the new one's.")
    sealed_text = models.TextField()

    class Meta:
        verbose_name_plural = "kept patches"
        constraints = [models.UniqueConstraint(fields=["task", "blobs"], name="one_kept_patch")]

    def __str__(self) -> str:
        return self.blobs
