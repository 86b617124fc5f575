"""The state of automatic fixing for a task's pull request."""

from django.db import models

from foundry.core.shapes import ShapedField
from tasks.models.sessions import Session
from tasks.models.tasks import Task
from users.models import User


class FollowUp(models.Model):
    """Which checks and comments the agent was sent. Write it only under the task's lock."""

    task = models.OneToOneField(Task, models.CASCADE, primary_key=True, related_name="follow_up")
    fixer = models.ForeignKey(
        User, models.PROTECT, null=True, related_name="+", help_text="Who turned on fixing."
    )
    session = models.ForeignKey(Session, models.SET_NULL, null=True, related_name="+")
    rounds = models.PositiveSmallIntegerField(default=0)
    pending_comments = ShapedField(list[int], default=list, help_text="For the next round.")
    sent_checks = ShapedField(list[int], default=list)
    sent_comments = ShapedField(list[int], default=list)
    error = models.TextField(blank=True, help_text="Why fixing stopped, or a fix was not sent.")
    trouble = models.TextField(blank=True, help_text="Why GitHub could not be read just now.")

    def __str__(self) -> str:
        return f"Follow-up of {self.task_id}"
