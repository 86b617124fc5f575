from django.db import models


class Network(models.TextChoices):
    """What a sandbox may reach, from the most to the least."""

    OPEN = "open"
    PUBLIC = "public"
    LISTED = "listed"
    OFF = "off"

    def within(self, ceiling: str) -> "Network":
        """This network, or the ceiling if that is narrower."""
        return Network(max(self.value, ceiling, key=Network.values.index))
