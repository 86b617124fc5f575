from django.db import models

from users.models import User


class Identity(models.Model):
    """A person's GitHub account, under GitHub's id for it, and their authorization of the App."""

    id = models.BigIntegerField(primary_key=True)
    user = models.OneToOneField(User, models.CASCADE, related_name="github_identity")
    login = models.CharField(max_length=200)
    noreply_address = models.CharField(
        max_length=254, blank=True, help_text="As last offered for their commits."
    )
    sealed_token = models.TextField(blank=True, help_text="Empty once GitHub has refused it.")
    sealed_refresh_token = models.TextField(blank=True)
    expires_at = models.DateTimeField(null=True, help_text="Empty if tokens do not expire.")
    refreshing_until = models.DateTimeField(null=True, help_text="The lease of one refresh.")
    checked_at = models.DateTimeField(null=True, help_text="When their access was last read.")

    class Meta:
        verbose_name_plural = "identities"

    def __str__(self) -> str:
        return self.login

    @property
    def is_revoked(self) -> bool:
        return not self.sealed_token
