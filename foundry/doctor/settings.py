"""Finds invalid settings. Runs before Django's set-up, which an invalid setting would stop."""

import os
import re
from functools import cache
from importlib import import_module

from django.core.exceptions import ImproperlyConfigured

NAME = re.compile(r"\b(?:FOUNDRY_\w+|DATABASE_URL|REDIS_URL)")


@cache
def set_aside_bad_settings() -> dict[str, str]:
    """Unset each invalid setting in this process, and return its error message."""
    refused: dict[str, str] = {}
    while True:
        try:
            import_module("foundry.settings")
        except ImproperlyConfigured as error:
            names = set(NAME.findall(str(error))) & set(os.environ) - {"FOUNDRY_HOME"}
            if not names:
                raise
            for name in names:
                refused[name] = str(error)
                del os.environ[name]
        else:
            return refused
