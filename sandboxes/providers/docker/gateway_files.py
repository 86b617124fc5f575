"""The gateway's program and libraries, for an image that has only Python."""

import io
import re
import tarfile
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from foundry.core import addresses
from sandboxes import gateway

PROGRAM, FOLDER = "/opt/gateway", "/var/lib/gateway"
# The real ones import Django.
EMPTY = ("sandboxes/__init__.py", "foundry/__init__.py", "foundry/core/__init__.py")
# Python passes over a compiled file that was made for another version or platform.
ENDINGS = (".py", ".pyc", ".so")


def archive() -> bytes:
    """A tar file to unpack at the root of the gateway's container."""
    files = dict.fromkeys(EMPTY) | dict(_sources())
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as tar:
        # Anyone may connect to a sandbox's socket, so its folder keeps the machine's users out.
        folder = tarfile.TarInfo(FOLDER.lstrip("/"))
        folder.type, folder.mode = tarfile.DIRTYPE, 0o700
        tar.addfile(folder)
        for name, path in files.items():
            entry = tarfile.TarInfo(f"{PROGRAM}/{name}".lstrip("/"))
            content = path.read_bytes() if path else b""
            # Bytecode is used only if its source has kept its time.
            entry.size, entry.mtime = len(content), int(path.stat().st_mtime) if path else 0
            tar.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


def _sources() -> Iterator[tuple[str, Path]]:
    yield "foundry/core/addresses.py", Path(addresses.__file__)
    for path in Path(gateway.__file__).parent.glob("*.py"):
        yield f"sandboxes/gateway/{path.name}", path
    for library in _with_dependencies("aiohttp"):
        for file in library.files or []:
            path = Path(file.locate())
            if ".." not in file.parts and set(file.suffixes) & set(ENDINGS) and path.exists():
                yield str(file), path


def _with_dependencies(name: str) -> Iterator[metadata.Distribution]:
    """Those that are installed, also if only an older Python needs them, as the image's may be."""
    with suppress(metadata.PackageNotFoundError):
        yield (library := metadata.distribution(name))
        for requirement in library.requires or []:
            if not re.search(r"\bextra\b", requirement):
                yield from _with_dependencies(re.split(r"[^\w.-]", requirement)[0])
