from django.db import models
from django.utils import timezone

from organizations.models.members import Organization


class Provider(models.TextChoices):
    ANTHROPIC = "anthropic", "Anthropic"
    OPENAI = "openai", "OpenAI"


class ProviderKey(models.Model):
    """An organization's own access to a model provider."""

    organization = models.ForeignKey(Organization, models.CASCADE, related_name="provider_keys")
    provider = models.CharField(max_length=20, choices=Provider)
    sealed_key = models.TextField()
    base_url = models.CharField(max_length=2000, blank=True, help_text="Empty: the provider's own.")
    updated_at = models.DateTimeField(default=timezone.now)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["organization", "provider"], name="one_key_per_provider"
            )
        ]

    def __str__(self) -> str:
        return self.get_provider_display()
