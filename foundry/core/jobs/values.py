"""Converts payloads and results to the JSON that a job stores."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from django.core.serializers.json import DjangoJSONEncoder

from foundry.core.jobs.errors import Misuse
from foundry.core.text import storable_json

JSON: TypeAlias = "Mapping[str, JSON] | Sequence[JSON] | str | int | float | bool | None"

LARGEST = 256 * 1024


def as_stored(value: object, what: str) -> Any:
    """Return `value` as it will be read back, so that a first attempt sees what a retry would."""
    try:
        text = json.dumps(value, cls=DjangoJSONEncoder, allow_nan=False, ensure_ascii=False)
    except (TypeError, ValueError) as error:
        raise Misuse(f"{what} must be JSON: {error}.") from error
    if len(text.encode(errors="replace")) > LARGEST:
        raise Misuse(f"{what} is over {LARGEST // 1024} KB. Store it in a row and pass its id.")
    return storable_json(json.loads(text), longest=LARGEST)
