"""The key with which Foundry signs a person's commits."""

from foundry.core.secrets import seal
from foundry.core.ssh_keys import generate_key_pair
from users.models import SigningKey, User


def signing_key_of(user: User) -> SigningKey:
    """Made when it is first needed."""
    if key := SigningKey.objects.filter(user=user).first():
        return key
    private, public = generate_key_pair()
    fields = {"sealed_private_key": seal(private), "public_key": public}
    return SigningKey.objects.get_or_create(user=user, defaults=fields)[0]
