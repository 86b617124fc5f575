from django.db import models
from django.urls import reverse
from django.utils import timezone

from organizations.models.network import Network
from users.models import User


class Organization(models.Model):
    name = models.CharField(max_length=100)
    slug = models.SlugField(unique=True)
    personal_for = models.OneToOneField(
        User, models.PROTECT, null=True, blank=True, related_name="personal_organization"
    )
    members: "models.ManyToManyField[User, Membership]" = models.ManyToManyField(
        User, through="Membership", related_name="organizations"
    )
    uses_server_keys = models.BooleanField(default=False)
    allows_personal_keys = models.BooleanField(default=True, db_default=True)
    default_network = models.CharField(
        max_length=10, choices=Network, blank=True, db_default="", help_text="For new repositories."
    )
    network_ceiling = models.CharField(
        max_length=10, choices=Network, default=Network.OPEN, db_default=Network.OPEN
    )
    created_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("new_task", args=[self.slug])


class Membership(models.Model):
    class Role(models.TextChoices):
        OWNER = "owner"
        ADMIN = "admin"
        MEMBER = "member"

    class Origin(models.TextChoices):
        FOUNDER = "founder"
        INVITATION = "invitation"
        GITHUB = "github", "GitHub"

    organization = models.ForeignKey(Organization, models.CASCADE, related_name="memberships")
    user = models.ForeignKey(User, models.CASCADE, related_name="memberships")
    role = models.CharField(max_length=10, choices=Role, default=Role.MEMBER)
    origin = models.CharField(max_length=10, choices=Origin, default=Origin.INVITATION)
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["organization", "user"], name="one_membership")
        ]

    def __str__(self) -> str:
        return f"{self.user} in {self.organization}"


class Invitation(models.Model):
    """A link that lets one person join. Using it or revoking it deletes it."""

    organization = models.ForeignKey(Organization, models.CASCADE, related_name="invitations")
    role = models.CharField(max_length=10, choices=Membership.Role)
    note = models.CharField(max_length=100, blank=True, help_text="Whom it is meant for.")
    digest = models.CharField(max_length=64, unique=True)
    created_by = models.ForeignKey(User, models.CASCADE, related_name="+")
    expires_at = models.DateTimeField()

    def __str__(self) -> str:
        return self.note or "someone"
