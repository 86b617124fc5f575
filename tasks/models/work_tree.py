"""The work queue of a task: which turn or operation holds the work tree, and which wait."""

from typing import cast

from django.db import models

from tasks.models.operations import Operation
from tasks.models.sessions import Turn
from tasks.models.tasks import Task
from users.models import User


class ClaimQuerySet(models.QuerySet["Claim"]):
    def with_work(self) -> "ClaimQuerySet":
        return self.select_related("turn__author", "operation__author")


class Claim(models.Model):
    """The place of a turn or an operation in the work queue. It is deleted when the work ends."""

    task = models.ForeignKey(Task, models.CASCADE, related_name="claims")
    turn = models.OneToOneField(Turn, models.CASCADE, null=True, related_name="claim")
    operation = models.OneToOneField(Operation, models.CASCADE, null=True, related_name="claim")
    # Whether this claim holds the work tree. The others wait.
    held = models.BooleanField(default=False)
    through_inspector = models.BooleanField(
        default=False, help_text="A server administrator who is not a member asked for it."
    )

    objects = ClaimQuerySet.as_manager()

    class Meta:
        ordering = ["id"]
        constraints = [
            models.UniqueConstraint(
                fields=["task"], condition=models.Q(held=True), name="one_work_tree_holder"
            ),
            models.CheckConstraint(
                condition=models.Q(turn__isnull=True) ^ models.Q(operation__isnull=True),
                name="claim_is_turn_or_operation",
            ),
        ]

    def __str__(self) -> str:
        return str(self.turn or self.operation)

    @property
    def work(self) -> Turn | Operation:
        return cast(Turn | Operation, self.turn or self.operation)

    @property
    def author(self) -> User:
        return self.work.author
