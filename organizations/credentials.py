"""Tokens and keys: cleaning pasted ones, and making new ones."""

import re

from django.core.exceptions import ValidationError

from foundry.core.ssh_keys import generate_key_pair

LONGEST_SECRET = 4_000
LABEL = re.compile(r"^(Bearer |(export )?[A-Z_]+_(KEY|TOKEN)=)")


def clean_secret(pasted: str, what: str) -> str:
    """Strip quotes, labels and white space from a pasted secret. It must fit in an HTTP header."""
    if len(pasted) > LONGEST_SECRET:
        raise ValidationError(f"A {what} has at most {LONGEST_SECRET:,} characters.")
    secret = LABEL.sub("", pasted.strip().strip("\ufeff\u200b")).strip("\"'").strip()
    if not re.fullmatch(r"[!-~]*", secret):
        raise ValidationError(f"The {what} holds a space or an unusual character. Copy it again.")
    return secret


def generate_deploy_key() -> tuple[str, str]:
    return generate_key_pair()
