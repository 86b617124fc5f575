from django.db import models
from django.utils import timezone

from auditlog import wording
from foundry.core.shapes import JsonObject, ShapedField


class AuditEntry(models.Model):
    """One thing that happened in an organization.

    It holds plain values and no foreign keys: an entry outlives whatever it is about.
    """

    organization_id = models.BigIntegerField()
    action = models.CharField(max_length=100)
    actor = models.CharField(max_length=254, blank=True, help_text="Empty when Foundry acted.")
    subject_type = models.CharField(max_length=50)
    subject_id = models.CharField(max_length=64)
    subject = models.CharField(max_length=200)
    scope = models.UUIDField(null=True, help_text="The repository that a reader needs access to.")
    details = ShapedField(JsonObject, default=dict)
    at = models.DateTimeField(default=timezone.now)

    class Meta:
        verbose_name_plural = "audit entries"
        indexes = [
            models.Index(fields=["organization_id", "-id"], name="audit_feed"),
            models.Index(fields=["organization_id", "action", "-id"], name="audit_by_action"),
            models.Index(fields=["organization_id", "actor", "-id"], name="audit_by_actor"),
        ]

    def __str__(self) -> str:
        return f"{self.action} {self.subject}"

    @property
    def sentence(self) -> wording.Sentence:
        return wording.describe(self.action, self.subject_type, self.subject, self.details)
