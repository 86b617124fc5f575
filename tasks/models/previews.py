"""Who is signed in to which preview."""

from django.db import models

from tasks.models.tasks import Task
from users.models import User


class PreviewSignIn(models.Model):
    """One browser's access to one port of a task. It begins as a link that works once."""

    user = models.ForeignKey(User, models.CASCADE, related_name="+")
    task = models.ForeignKey(Task, models.CASCADE, related_name="+")
    port = models.PositiveIntegerField()
    digest = models.CharField(
        max_length=64, unique=True, help_text="Of the link's key, and then of the cookie."
    )
    used = models.BooleanField(default=False, help_text="Whether the link has been opened.")
    sealed_session_key = models.TextField(blank=True, help_text="Empty if the API made the link.")
    password_digest = models.CharField(max_length=64, help_text="A new password voids it.")
    expires_at = models.DateTimeField(db_index=True)

    def __str__(self) -> str:
        return f"{self.user_id} at port {self.port} of {self.task_id}"
