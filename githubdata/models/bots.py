from django.db import models

from organizations.models import Repository


class ReviewBot(models.Model):
    """A bot whose comments automatic fixing treats like those of a person with write access."""

    repository = models.ForeignKey(Repository, models.CASCADE, related_name="review_bots")
    name = models.CharField(max_length=100, help_text="In lower case, without “[bot]”.")

    class Meta:
        ordering = ["name"]
        constraints = [
            models.UniqueConstraint(fields=["repository", "name"], name="one_bot_per_name")
        ]

    def __str__(self) -> str:
        return self.name
