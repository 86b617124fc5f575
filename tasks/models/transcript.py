"""A session's transcript: the events, and the entries that pages show."""

from django.db import models
from django.utils import timezone

from foundry.core.shapes import ShapedField
from tasks.models.sessions import Session, Turn
from tasks.shapes.events import (
    EndEntry,
    EntryData,
    EventData,
)


class Event(models.Model):
    """One thing that happened in a session. Events are only ever appended."""

    session = models.ForeignKey(Session, models.CASCADE, related_name="events", db_index=False)
    seq = models.PositiveBigIntegerField()
    turn = models.ForeignKey(Turn, models.CASCADE, null=True, related_name="+", db_index=False)
    kind = models.CharField(max_length=30)
    # The shape depends on `kind`, so `record` checks it.
    data = ShapedField(EventData, check=False)
    at = models.DateTimeField(default=timezone.now)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["session", "seq"], name="one_event_per_seq")]

    def __str__(self) -> str:
        return f"{self.seq} {self.kind}"


class Entry(models.Model):
    """One block of the transcript as the page shows it, built from one or more events.

    An entry's size is bounded, so loading the last few costs the same however long the history is.
    """

    class Kind(models.TextChoices):
        MESSAGE = "message"
        STEPS = "steps"
        TEXT = "text"
        THINKING = "thinking"
        TOOL = "tool"
        PLAN = "plan"
        PERMISSION = "permission"
        QUESTION = "question"
        NOTICE = "notice"
        END = "end"

    session = models.ForeignKey(Session, models.CASCADE, related_name="entries", db_index=False)
    turn = models.ForeignKey(Turn, models.CASCADE, null=True, related_name="+", db_index=False)
    seq = models.PositiveBigIntegerField(help_text="The event that began it.")
    last_seq = models.PositiveBigIntegerField(help_text="The event that last changed it.")
    kind = models.CharField(max_length=20, choices=Kind)
    key = models.CharField(max_length=250, blank=True, help_text="How later events find it.")
    # The shape depends on `kind`, so `record` checks it.
    data = ShapedField(EntryData, check=False)
    at = models.DateTimeField(default=timezone.now)

    class Meta:
        verbose_name_plural = "entries"
        constraints = [models.UniqueConstraint(fields=["session", "seq"], name="one_entry_per_seq")]
        indexes = [
            models.Index(fields=["session", "last_seq"], name="entries_by_change"),
            models.Index(fields=["turn", "key"], name="entries_by_key"),
            models.Index(fields=["turn", "seq"], name="entries_of_turn"),
        ]

    def __str__(self) -> str:
        return f"{self.seq} {self.kind}"

    @property
    def moved_here(self) -> "models.QuerySet[Entry]":
        """For a turn's end: the messages that were withdrawn while the turn ran."""
        seqs = EndEntry.load(self.data).moved_here if self.kind == self.Kind.END else []
        return Entry.objects.filter(session=self.session_id, seq__in=seqs).order_by("seq")
