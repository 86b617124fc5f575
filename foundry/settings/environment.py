"""Reads the environment, and prepares the home folder that the other settings point into."""

import hashlib
import os
import secrets
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs
from django.core.exceptions import ImproperlyConfigured

LONGEST_SOCKET_PATH = 100
# The doctor must not create a missing home or key, because it has to report them.
LOOKING_ONLY = sys.argv[1:2] == ["doctor"]
# The variables that were read. The doctor reports any other as a possible typo.
ASKED_FOR: set[str] = set()


def text(name: str, default: str = "") -> str:
    """A variable's value without surrounding white space. An empty value means unset."""
    ASKED_FOR.add(name)
    return os.environ.get(name, "").strip() or default


def number(name: str, default: int) -> int:
    value = text(name, str(default))
    if not value.isdecimal():
        raise ImproperlyConfigured(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def choice(name: str, *options: str) -> str:
    """One of `options`; the first is the default."""
    value = text(name, options[0]).lower()
    if value not in options:
        raise ImproperlyConfigured(f"{name} must be one of {', '.join(options)}, not {value!r}.")
    return value


def folder(name: str, default: Path) -> Path:
    return Path(text(name, str(default))).expanduser().resolve()


def private_folder(path: Path) -> Path:
    if LOOKING_ONLY:
        return path
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise ImproperlyConfigured(f"Cannot create {path}: {error.strerror}.") from error
    return path


def stored_secret_key() -> str:
    path = HOME / "secret_key"
    try:
        if not path.exists():
            key = secrets.token_urlsafe(50)
            if LOOKING_ONLY:
                return key
            # Write the file and then link it into place, so processes that start together get one
            # key.
            with tempfile.NamedTemporaryFile("w", dir=HOME) as draft, suppress(FileExistsError):
                draft.write(key)
                draft.flush()
                os.fsync(draft.fileno())
                os.link(draft.name, path)
        return path.read_text().strip()
    except OSError as error:
        raise ImproperlyConfigured(f"Cannot use {path}: {error.strerror}.") from error


def valkey_socket() -> Path:
    path = HOME / "valkey.sock"
    if len(bytes(path)) <= LONGEST_SOCKET_PATH:
        return path
    digest = hashlib.sha256(bytes(HOME)).hexdigest()[:16]
    short = private_folder(Path(f"/tmp/foundry-{digest}"))
    if short.exists() and short.lstat().st_uid != os.getuid():
        raise ImproperlyConfigured(f"{short} belongs to another user; use a shorter FOUNDRY_HOME.")
    return short / path.name


HOME = private_folder(folder("FOUNDRY_HOME", platformdirs.user_data_path("foundry")))
