from django.db import models

from organizations.models.repositories import Repository
from users.models import User


class RepositoryAccess(models.Model):
    """A person's access to a GitHub repository, as last checked. Without a row they cannot read."""

    repository = models.ForeignKey(Repository, models.CASCADE, related_name="+")
    user = models.ForeignKey(User, models.CASCADE, related_name="repository_access")
    can_write = models.BooleanField(default=False)

    class Meta:
        verbose_name_plural = "repository access"
        constraints = [models.UniqueConstraint(fields=["user", "repository"], name="one_access")]

    def __str__(self) -> str:
        return f"{self.user} in {self.repository}"
