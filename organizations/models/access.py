from django.db import models

from organizations.models.repositories import Repository
from users.models import User


class RepositoryAccess(models.Model):
    """What GitHub last said a person may do in one of its repositories. No row, no reading."""

    repository = models.ForeignKey(Repository, models.CASCADE, related_name="+")
    user = models.ForeignKey(User, models.CASCADE, related_name="repository_access")
    can_write = models.BooleanField(default=False)

    class Meta:
        verbose_name_plural = "repository access"
        constraints = [models.UniqueConstraint(fields=["user", "repository"], name="one_access")]

    def __str__(self) -> str:
        return f"{self.user} in {self.repository}"
