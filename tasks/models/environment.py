"""A repository's environment, its setup and setup cache, and prewarmed sandboxes."""

from django.db import models
from django.utils import timezone

from foundry.core.shapes import ShapedField
from organizations.models import Repository
from sandboxes.models import Sandbox
from tasks.models.tasks import TaskSandbox
from tasks.shapes.environment import Service
from tasks.shapes.sessions import StoredState
from users.models import User


class Environment(models.Model):
    """What a repository's tasks get besides a clone. A repository may have no row."""

    repository = models.OneToOneField(Repository, models.CASCADE, primary_key=True)
    setup_script = models.TextField(blank=True)
    instructions = models.TextField(blank=True)
    default_agent = models.CharField(max_length=20, blank=True)
    image = models.CharField(max_length=300, blank=True, help_text="Empty for the server's own.")
    keep_exports = models.BooleanField(
        default=False, db_default=False, help_text="Whether what the setup script exports lasts."
    )
    services = ShapedField(list[Service], default=list, db_default=[])
    check_command = models.TextField(blank=True, default="", db_default="")
    check_after_turns = models.BooleanField(default=False, db_default=False)
    check_fixes = models.PositiveSmallIntegerField(
        default=0, db_default=0, help_text="How many failures in a row go to the agent unasked."
    )
    check_required = models.BooleanField(
        default=False, db_default=False, help_text="Whether Merge needs a check that passed."
    )

    def __str__(self) -> str:
        return f"Environment of {self.repository_id}"


class Variable(models.Model):
    repository = models.ForeignKey(Repository, models.CASCADE, related_name="variables")
    name = models.CharField(max_length=200)
    sealed_value = models.TextField(blank=True)
    secret = models.BooleanField(help_text="Never shown, and masked in output.")

    class Meta:
        ordering = ["name"]
        constraints = [
            models.UniqueConstraint(fields=["repository", "name"], name="one_variable_per_name")
        ]

    def __str__(self) -> str:
        return self.name


class Setup(models.Model):
    """The state of the setup script in one of a task's sandboxes."""

    class Status(models.TextChoices):
        PENDING = "pending"  # the script runs before the next turn
        FAILED = "failed"  # the script runs again before the next turn
        DONE = "done"
        SKIPPED = "skipped"
        WITHHELD = "withheld"  # not run, because the files come from an untrusted fork

    link = models.OneToOneField(TaskSandbox, models.CASCADE, primary_key=True)
    status = models.CharField(max_length=20, choices=Status)
    log = models.TextField(blank=True, help_text="Its end, with secrets masked.")
    trusted_commit = models.CharField(
        max_length=64, blank=True, help_text="The head of a fork that a person has vouched for."
    )

    def __str__(self) -> str:
        return f"Setup in {self.link_id} ({self.status})"

    @property
    def is_due(self) -> bool:
        return self.status in (self.Status.PENDING, self.Status.FAILED)


class SetupCache(models.Model):
    """The saved disk of a freshly cloned and set-up sandbox, or the reason why there is none."""

    repository = models.OneToOneField(Repository, models.CASCADE, primary_key=True)
    template = models.CharField(max_length=64, blank=True, help_text="The provider's name for it.")
    fingerprint = models.CharField(max_length=64, help_text="Of what it was made with.")
    sealed_exports = models.TextField(blank=True, db_default="")
    obstacle = models.TextField(blank=True)
    created_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return f"Cache of {self.repository_id}"


class PreparedSandbox(models.Model):
    """A sandbox that is prewarmed while a person describes a task. The task then takes it."""

    # The row outlives its user and its repository, so that its sandbox still expires.
    user = models.OneToOneField(User, models.SET_NULL, null=True, related_name="+")
    repository = models.ForeignKey(Repository, models.SET_NULL, null=True, related_name="+")
    sandbox = models.OneToOneField(Sandbox, models.PROTECT, related_name="+")
    agent = models.CharField(max_length=20)
    model = models.CharField(max_length=200, blank=True)
    fingerprint = models.CharField(max_length=64, blank=True, help_text="Empty until it is ready.")
    commit = models.CharField(max_length=64, blank=True)
    agent_state = ShapedField(StoredState, default=dict)
    expires_at = models.DateTimeField()

    class Meta:
        verbose_name_plural = "prepared sandboxes"

    def __str__(self) -> str:
        return f"{self.sandbox_id} for {self.repository_id}"
