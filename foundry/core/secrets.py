"""Encryption at rest, under a key derived from SECRET_KEY.

Sealing is explicit rather than a model field, so that a secret is in the clear only where code
asks for it, and never in a repr, a form or the admin.
"""

import base64

from cryptography.fernet import Fernet, InvalidToken
from django.core.exceptions import ValidationError
from django.utils.crypto import salted_hmac


def _cipher() -> Fernet:
    key = salted_hmac("foundry.core.secrets", "key", algorithm="sha256").digest()
    return Fernet(base64.urlsafe_b64encode(key))


def seal(secret: str) -> str:
    return _cipher().encrypt(secret.encode()).decode() if secret else ""


def unseal(sealed: str) -> str:
    try:
        return _cipher().decrypt(sealed).decode() if sealed else ""
    except InvalidToken:
        raise ValidationError(
            "A stored secret cannot be read because the server's secret key has changed. "
            "Restore the old key, or enter the secret again."
        ) from None
