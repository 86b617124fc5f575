from django.contrib.auth.base_user import AbstractBaseUser, BaseUserManager
from django.db import models
from django.utils import timezone

from foundry.core.shapes import ShapedField


class UserManager(BaseUserManager["User"]):
    @classmethod
    def normalize_email(cls, email: str | None) -> str:
        return (email or "").strip().lower()

    def get_by_natural_key(self, username: str | None) -> "User":
        return self.get(email=self.normalize_email(username))


class User(AbstractBaseUser):
    email = models.EmailField(unique=True)
    name = models.CharField(max_length=100, blank=True)
    commit_email = models.EmailField(blank=True, help_text="In their commits, if not `email`.")
    signs_commits = models.BooleanField(default=False, help_text="In every repository.")
    is_active = models.BooleanField(default=True)
    needs_admission = models.BooleanField(
        default=False, help_text="Active only while invited or admitted to an organization."
    )
    is_admin = models.BooleanField("server administrator", default=False)
    default_agent = models.CharField(max_length=20, blank=True)
    default_models = ShapedField(
        dict[str, str], default=dict, blank=True, help_text="A model per agent."
    )
    created_at = models.DateTimeField(default=timezone.now)

    objects = UserManager()

    USERNAME_FIELD = "email"

    def __str__(self) -> str:
        return self.email

    @property
    def display_name(self) -> str:
        return self.name or self.email.partition("@")[0]

    @property
    def commit_address(self) -> str:
        return self.commit_email or self.email

    @property
    def has_password(self) -> bool:
        return bool(self.password) and self.has_usable_password()

    @property
    def initials(self) -> str:
        return "".join(word[0] for word in self.display_name.split()[:2]).upper()
