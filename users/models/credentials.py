"""Ways to prove who one is, other than a password."""

import base64
import hashlib
from secrets import token_urlsafe

from django.core.exceptions import ValidationError
from django.db import models
from django.utils import timezone
from django.utils.crypto import salted_hmac

from foundry.core.secrets import unseal
from users.models.identity import User

# Stored digests depend on this string. If it changed, every login link would be void.
SALT = "users.models.credentials"


def new_secret() -> str:
    return token_urlsafe(32)


def digest_of(secret: str) -> str:
    """The hash that is stored in place of a secret.

    Secrets are long and random, so it can be fast.
    """
    return hashlib.sha256(secret.strip().encode(errors="replace")).hexdigest()


def digest_of_login(user: User) -> str:
    """Changes with the address or the password, even by `foundry changepassword` or in a shell."""
    return salted_hmac(SALT, f"{user.email}\n{user.password}", algorithm="sha256").hexdigest()


class ApiToken(models.Model):
    user = models.ForeignKey(User, models.CASCADE, related_name="api_tokens")
    name = models.CharField(max_length=100)
    digest = models.CharField(max_length=64, unique=True)
    created_at = models.DateTimeField(default=timezone.now)
    last_used_at = models.DateTimeField(null=True)
    expires_at = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return self.name

    @property
    def has_expired(self) -> bool:
        return self.expires_at is not None and self.expires_at <= timezone.now()


class LoginLink(models.Model):
    user = models.ForeignKey(
        User, models.CASCADE, null=True, related_name="+", help_text="Empty on the first run."
    )
    digest = models.CharField(max_length=64, unique=True)
    login_digest = models.CharField(
        max_length=64, blank=True, default="", help_text="Of the address and password at the time."
    )
    expires_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"Link for {self.user or 'the first run'}"

    @property
    def is_void(self) -> bool:
        return self.user is not None and self.login_digest not in ("", digest_of_login(self.user))


class PasswordAttempt(models.Model):
    """A recent password attempt that has failed, or is still being checked."""

    # People type their password into the email field, so what they typed is not kept.
    email_digest = models.CharField(max_length=64, db_index=True)
    address = models.CharField(max_length=64, db_index=True)
    at = models.DateTimeField(default=timezone.now, db_index=True)

    def __str__(self) -> str:
        return f"Attempt from {self.address}"


class SigningKey(models.Model):
    """The SSH key that signs a person's commits. Its private half goes only to couriers."""

    user = models.OneToOneField(User, models.CASCADE, primary_key=True, related_name="signing_key")
    sealed_private_key = models.TextField()
    public_key = models.TextField()
    created_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return f"Signing key of {self.user_id}"

    @property
    def fingerprint(self) -> str:
        """As `ssh-keygen -l` and git hosts show it."""
        digest = hashlib.sha256(base64.b64decode(self.public_key.split()[1])).digest()
        return f"SHA256:{base64.b64encode(digest).decode().rstrip('=')}"

    @property
    def allowed_signer(self) -> str:
        """Its line in the file that `gpg.ssh.allowedSignersFile` names."""
        kind, key = self.public_key.split()[:2]
        return f'{self.user.commit_address} namespaces="git" {kind} {key}'

    @property
    def is_usable(self) -> bool:
        """False once the server's secret key has changed."""
        try:
            return bool(unseal(self.sealed_private_key))
        except ValidationError:
            return False
