"""The setup that a repository's files suggest, and a failed setup that an agent is mending."""

from django.db import models

from foundry.core.shapes import ShapedField
from organizations.models import Repository
from sandboxes.models import Sandbox
from tasks.models.sessions import Turn
from tasks.models.tasks import Task
from tasks.shapes.suggestions import Suggested


class SetupSuggestion(models.Model):
    repository = models.OneToOneField(Repository, models.CASCADE, primary_key=True)
    commit = models.CharField(max_length=64, help_text="Of the default branch.")
    unread_in = models.ForeignKey(
        Sandbox,
        models.SET_NULL,
        null=True,
        related_name="+",
        help_text="The sandbox that has the commit, until its files have been read.",
    )
    suggested = ShapedField(Suggested, default=dict)
    read_at = models.DateTimeField(null=True)
    dismissed = models.BooleanField(default=False)

    def __str__(self) -> str:
        return f"Suggestion for {self.repository_id}"


class SetupMend(models.Model):
    """A request to an agent for a mended setup script. Its answer is in the transcript."""

    task = models.OneToOneField(Task, models.CASCADE, primary_key=True, related_name="+")
    turn = models.ForeignKey(Turn, models.CASCADE, related_name="+")
    failed_turn = models.ForeignKey(
        Turn,
        models.SET_NULL,
        null=True,
        related_name="+",
        help_text="The message that the failed setup kept from its agent.",
    )

    def __str__(self) -> str:
        return f"Mending of {self.task_id}"
