from django.db import models

from tasks.models.sessions import Session
from tasks.models.tasks import Task
from users.models import User


class FollowUp(models.Model):
    """What a task does about its pull request's checks and comments. Written under its lock."""

    task = models.OneToOneField(Task, models.CASCADE, primary_key=True, related_name="follow_up")
    fixer = models.ForeignKey(
        User, models.PROTECT, null=True, related_name="+", help_text="Who turned on fixing."
    )
    session = models.ForeignKey(Session, models.SET_NULL, null=True, related_name="+")
    rounds = models.PositiveSmallIntegerField(default=0)
    pending_comments = models.JSONField(default=list, help_text="For the next round.")
    sent_checks = models.JSONField(default=list)
    sent_comments = models.JSONField(default=list)
    error = models.TextField(blank=True, help_text="Why fixing stopped, or a fix was not sent.")
    trouble = models.TextField(blank=True, help_text="Why GitHub could not be read just now.")

    def __str__(self) -> str:
        return f"Follow-up of {self.task_id}"
