"""Logs, storage, and how long records are kept."""

import json
import sys
from importlib.util import find_spec
from typing import Any

from django.core.exceptions import ImproperlyConfigured

from foundry.settings import environment as env

FOUNDRY_JOB_DAYS = env.number("FOUNDRY_JOB_DAYS", 14)
# The default is as long as GitHub offers to redeliver a webhook.
FOUNDRY_WEBHOOK_DAYS = env.number("FOUNDRY_WEBHOOK_DAYS", 7)
for _name in ("FOUNDRY_JOB_DAYS", "FOUNDRY_WEBHOOK_DAYS"):
    if not 1 <= globals()[_name] <= 36_500:
        raise ImproperlyConfigured(f"{_name} must be from 1 to 36500.")

_level = env.choice("FOUNDRY_LOG_LEVEL", "warning", "info", "error").upper()
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "plain": {"()": "foundry.core.logs.PlainFormatter"},
        "json": {"()": "foundry.core.logs.JsonFormatter", "role": "".join(sys.argv[1:2])},
    },
    "handlers": {
        "stderr": {
            "class": "logging.StreamHandler",
            "formatter": env.choice("FOUNDRY_LOG_FORMAT", "plain", "json"),
            "level": _level,
        }
    },
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {
        # Only Foundry's apps get this level. Libraries' info logs are noisy, and may hold secrets.
        **{app: {"level": _level} for app in ("foundry", "githubdata", "sandboxes", "tasks")},
        "django": {"level": "WARNING"},
        # Django logs each 4xx as a warning.
        "django.request": {"level": "ERROR"},
    },
}


_S3 = "foundry.core.s3.S3Storage"
_PLAIN_S3 = ("storages.backends.s3.S3Storage", "storages.backends.s3boto3.S3Boto3Storage")


def _storage_options() -> dict[str, Any]:
    try:
        options = json.loads(env.text("FOUNDRY_STORAGE_OPTIONS", "{}").strip("'"))
    except ValueError:
        options = None
    if not isinstance(options, dict):
        raise ImproperlyConfigured(
            'FOUNDRY_STORAGE_OPTIONS must be a JSON object, such as {"bucket_name": "foundry"}.'
        )
    return options


def _storage(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    if kind.lower() == "folder":
        return {"BACKEND": "django.core.files.storage.FileSystemStorage", "OPTIONS": options}
    if kind.lower() == "s3":
        if not (find_spec("storages") and find_spec("boto3")):
            raise ImproperlyConfigured(
                "FOUNDRY_STORAGE=s3 needs Foundry’s extra “s3”: pip install 'django-storages[s3]'"
            )
        if not options.get("bucket_name"):
            raise ImproperlyConfigured('FOUNDRY_STORAGE_OPTIONS must have a "bucket_name".')
        # By default, django-storages reads a whole file into memory and overwrites existing files.
        safely = {"max_memory_size": 8 * 1024 * 1024, "file_overwrite": False}
        return {"BACKEND": _S3, "OPTIONS": safely | options}
    package, dot, _ = kind.partition(".")
    if not (dot and package and find_spec(package)):
        raise ImproperlyConfigured(
            "FOUNDRY_STORAGE must be folder, s3, or the dotted path of an installed Django "
            f"storage class, not {kind!r}."
        )
    return {"BACKEND": _S3 if kind in _PLAIN_S3 else kind, "OPTIONS": options}


MEDIA_ROOT = env.HOME / "storage"
STORAGES = {
    "default": _storage(env.text("FOUNDRY_STORAGE", "folder"), _storage_options()),
    "staticfiles": {"BACKEND": "foundry.core.static_files.VersionedStorage"},
}
