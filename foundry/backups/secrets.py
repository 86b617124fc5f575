"""Tests whether the secret key opens what is stored encrypted."""

from collections.abc import Iterator
from contextlib import suppress

from django.apps import apps
from django.core.exceptions import ValidationError

from foundry.core.sealed_files import Unsealable, unseal_pieces
from foundry.core.secrets import unseal
from tasks.models import Snapshot

SAMPLE = 200
# These models create new secrets by themselves when the old ones cannot be decrypted.
REGENERATED_SECRETS = {"githubdata.installation", "sandboxes.sandbox", "tasks.keptpatch"}


def try_secrets() -> list[tuple[str, bool]]:
    """Try to decrypt a sample of the secrets. Returns each one's kind, and whether that worked."""
    return [*_try_values(), *_try_a_snapshot()]


def _try_values() -> Iterator[tuple[str, bool]]:
    for model in apps.get_models():
        if model._meta.label_lower in REGENERATED_SECRETS:
            continue
        for field in model._meta.concrete_fields:
            if field.name.startswith("sealed_"):
                values = model._base_manager.exclude(**{field.name: ""}).values_list(field.name)
                for (value,) in values[:SAMPLE]:
                    yield str(model._meta.verbose_name_plural), _opens(value)


def _try_a_snapshot() -> Iterator[tuple[str, bool]]:
    for snapshot in Snapshot.objects.order_by("size")[:1]:
        # The doctor's next check reports a failing storage.
        with suppress(Exception), snapshot.file.open() as file:
            try:
                next(unseal_pieces(file), None)
            except Unsealable:
                yield "archives", False
            else:
                yield "archives", True


def _opens(sealed: str) -> bool:
    try:
        unseal(sealed)
    except ValidationError:
        return False
    return True
