"""Copies of disks. Each is made under a draft name and renamed, so none is ever half made."""

import subprocess
import sys
from pathlib import Path

from django.conf import settings
from filelock import FileLock

from sandboxes.providers.base import TemplateGone
from sandboxes.providers.local.disk import remove_tree
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief

KEPT = ("workspace", "home")
# Follows no link, and shares blocks where the file system can.
COPY = ["cp", "-a", "--reflink=auto"] if sys.platform == "linux" else ["cp", "-a"]


def names() -> set[str]:
    return {folder.name for folder in _shelf().glob("*/") if folder.name.isalnum()}


def copy_in(disk: Path, name: str) -> None:
    with _lock(name):
        if not _folder(name).exists():
            _copy(disk, _folder(name))


def copy_out(name: str, disk: Path) -> None:
    with _lock(name):
        if not _folder(name).exists():
            raise TemplateGone("The cached set-up is gone.")
        _copy(_folder(name), disk)


def delete(name: str) -> None:
    folder = _folder(name)
    with _lock(name) as lock:
        remove_tree(draft_of(folder))
        if folder.exists():
            remove_tree(folder.rename(draft_of(folder)))
        Path(lock.lock_file).unlink(missing_ok=True)


def draft_of(folder: Path) -> Path:
    return folder.with_suffix(".draft")


def _copy(source: Path, target: Path) -> None:
    draft = draft_of(target)
    remove_tree(draft)
    draft.mkdir(mode=0o700, parents=True)
    copied = subprocess.run([*COPY, *(source / name for name in KEPT), draft], capture_output=True)
    if copied.returncode:
        remove_tree(draft)
        complaint = brief(copied.stderr.decode(errors="replace"))
        raise SandboxError(f"The sandbox's disk cannot be copied: {complaint}")
    draft.rename(target)


def _shelf() -> Path:
    return Path(settings.FOUNDRY_HOME, "templates")


def _folder(name: str) -> Path:
    if not name.isalnum():
        raise SandboxError(f"{name!r} is not the name of a template.")
    return _shelf() / name


def _lock(name: str) -> FileLock:
    return FileLock(_folder(name).with_suffix(".lock"))
