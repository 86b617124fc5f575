from django.db import models
from django.utils import timezone

from organizations.models.members import Organization
from users.models import User


class Provider(models.TextChoices):
    ANTHROPIC = "anthropic", "Anthropic"
    OPENAI = "openai", "OpenAI"


class SavedKey(models.Model):
    """Access to a model provider: a key, with the base URL and the headers that go with it."""

    provider = models.CharField(max_length=20, choices=Provider)
    sealed_key = models.TextField()
    base_url = models.CharField(max_length=2000, blank=True, help_text="Empty: the provider's own.")
    sealed_headers = models.TextField(blank=True, db_default="", help_text="A JSON object.")
    may_be_private = models.BooleanField(
        default=True, db_default=True, help_text="Whether the base URL may have a private address."
    )
    updated_at = models.DateTimeField(default=timezone.now)

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return self.get_provider_display()


class ProviderKey(SavedKey):
    """An organization's own access to a model provider."""

    organization = models.ForeignKey(Organization, models.CASCADE, related_name="provider_keys")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["organization", "provider"], name="one_key_per_provider"
            )
        ]


class PersonalKey(SavedKey):
    """A person's own key, for their turns in the organizations that allow it."""

    user = models.ForeignKey(User, models.CASCADE, related_name="model_keys")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["user", "provider"], name="one_personal_key")
        ]
