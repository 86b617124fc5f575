"""Decides whether sandboxes may see a folder of the host."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

from django.core.exceptions import ImproperlyConfigured

from foundry.settings import environment as env
from foundry.settings.operations import STORAGES
from foundry.settings.services import DATABASES, REDIS_URL

NAME = "FOUNDRY_SANDBOX_MOUNTS"
# Neither these, nor a folder above or below them.
CLOSED = {
    "/proc": "the server’s processes and their variables",
    "/sys": "the kernel’s settings",
    "/run": "the sockets of the system’s services, such as Docker’s",
    "/sandbox": "the place of a sandbox’s own files",
    "/var/lib/docker": "Docker’s volumes",
    "/var/lib/postgresql": "PostgreSQL’s data",
    "/etc/ssh": "the host’s keys",
    "/etc/ssl/private": "the host’s keys",
    **{
        f"~/{name}": "the keys of the server’s user"
        for name in (".ssh", ".gnupg", ".aws", ".docker", ".kube", ".config/gh", ".config/foundry")
    },
}
# Not these or a folder above them, but one below them.
TOO_WIDE = {
    "~": "the whole home of the server’s user",
    "/etc": "the system’s keys and passwords",
    "/dev/shm": "other programs’ shared memory",
    "/tmp": "other programs’ temporary files",
    "/var/tmp": "other programs’ temporary files",
}


def check_mount(folder: Path, home: Path = env.HOME) -> None:
    """Raise with the cause, unless sandboxes may see the folder."""
    if cause := _objection(folder, home):
        real = os.path.realpath(folder)
        link = f", which leads to {real}" if real != str(folder) else ""
        raise ImproperlyConfigured(f"{NAME} cannot have {folder}{link}: {cause}.")


def _objection(folder: Path, home: Path) -> str:
    if not folder.is_absolute():
        return "it is not an absolute path"
    if os.path.realpath(folder) == "/":
        return "that is the whole machine, Foundry’s data included"
    exposed = [(place, what) for place, what in _data(home) if _overlap(folder, place)]
    if not exposed and (wide := [what for each, what in TOO_WIDE.items() if _holds(folder, each)]):
        return f"it would expose {wide[0]}. Name the folders in it that hold the tools"
    exposed += [(place, what) for place, what in CLOSED.items() if _overlap(folder, place)]
    if exposed:
        return f"it would expose {exposed[0][1]} ({exposed[0][0]})"
    if not os.path.isdir(folder):  # noqa: PTH112 - this one cannot raise
        return "there is no such folder"
    return "" if os.access(folder, os.R_OK | os.X_OK) else "the server’s user cannot read it"


def _data(home: Path) -> Iterator[tuple[str, str]]:
    """The places of Foundry's data. Each may be a link that leads out of the home."""
    yield str(home), "Foundry’s own data"
    for name in ("secret_key", "storage", "sandboxes", "templates", "couriers", "gateway"):
        yield str(home / name), "Foundry’s own data"
    database = DATABASES["default"]
    if database["ENGINE"].endswith("sqlite3"):
        yield str(database["NAME"]), "Foundry’s database"
    elif (host := database.get("HOST") or "").startswith("/"):
        yield host, "the socket of Foundry’s database"
    storage = STORAGES["default"]
    if storage["BACKEND"].endswith("FileSystemStorage") and storage["OPTIONS"].get("location"):
        yield str(storage["OPTIONS"]["location"]), "Foundry’s stored files"
    for url, what in ((REDIS_URL, "Redis"), (os.environ.get("DOCKER_HOST", ""), "Docker")):
        if url.startswith("unix:"):
            yield unquote(urlsplit(url).path), f"the socket of {what}"
    if keys := os.environ.get("DOCKER_CERT_PATH"):
        yield keys, "the keys to Docker"


def _overlap(folder: Path, place: str) -> bool:
    return _holds(folder, place) or _holds(place, folder)


def _holds(outer: Path | str, inner: Path | str) -> bool:
    """Whether `inner` is `outer` or lies in it, by links or by a second mount of a folder."""
    outer, inner = (Path(os.path.realpath(os.path.expanduser(each))) for each in (outer, inner))  # noqa: PTH111
    for candidate in (inner, *inner.parents):
        with suppress(OSError):
            if candidate == outer or candidate.samefile(outer):
                return True
    return False
