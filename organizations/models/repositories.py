from uuid import UUID, uuid4

from django.db import models
from django.utils import timezone

from foundry.core.shapes import ShapedField
from organizations.models.members import Organization
from organizations.models.network import Network


class Repository(models.Model):
    class Kind(models.TextChoices):
        HTTP = "http", "HTTPS"
        SSH = "ssh", "SSH"
        PATH = "path", "Local path"
        GITHUB = "github", "GitHub"

    class Status(models.TextChoices):
        CHECKING = "checking"
        READY = "ready"
        UNREACHABLE = "unreachable"

    id = models.UUIDField(primary_key=True, default=uuid4)
    organization = models.ForeignKey(Organization, models.CASCADE, related_name="repositories")
    name = models.CharField(max_length=200)
    kind = models.CharField(max_length=10, choices=Kind)
    url = models.CharField(max_length=2000, help_text="Never holds a credential.")
    username = models.CharField(max_length=200, blank=True, help_text="Goes with the token.")
    sealed_credential = models.TextField(blank=True, help_text="A token, or a deploy key.")
    public_key = models.TextField(blank=True)
    host_keys = models.TextField(blank=True, help_text="The SSH host's keys, as first seen.")
    status = models.CharField(max_length=20, choices=Status, default=Status.CHECKING)
    error = models.TextField(blank=True)
    default_branch = models.CharField(max_length=255, blank=True)
    is_demo = models.BooleanField(default=False)
    network = models.CharField(
        max_length=10, choices=Network, default=Network.OPEN, db_default=Network.OPEN
    )
    allowed_hosts = ShapedField(list[str], default=list, db_default=[])
    private_hosts = ShapedField(
        list[str],
        default=list,
        db_default=[],
        help_text="The allowed hosts that may have private addresses.",
    )
    retired_at = models.DateTimeField(null=True, help_text="Since when it takes no new tasks.")
    moved_at = models.DateTimeField(null=True, help_text="When its address was last changed.")
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        verbose_name_plural = "repositories"
        constraints = [
            # GitHub repositories are unique by id instead: a new one may take a deleted one's name.
            models.UniqueConstraint(
                fields=["organization", "url"],
                condition=~models.Q(kind="github"),
                name="one_repository_per_url",
            )
        ]

    def __str__(self) -> str:
        return self.name

    @property
    def follows_github(self) -> bool:
        """Whether an installation covers it. A sync would then add it again if it were removed."""
        return self.kind == self.Kind.GITHUB and self.status == self.Status.READY

    @property
    def effective_network(self) -> Network:
        return Network(self.network).within(self.organization.network_ceiling)

    @property
    def can_move(self) -> bool:
        return not (self.follows_github or self.is_demo)

    @property
    def audit_scope(self) -> UUID:
        return self.pk
