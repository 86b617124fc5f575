"""The folders of the host that FOUNDRY_SANDBOX_MOUNTS gives to local sandboxes."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured

from foundry.settings.mounts import check_mount
from sandboxes.providers.local.bubblewrap import PROGRAMS, Mount
from sandboxes.shell import SandboxError

# The files in which package managers keep logins, in a mounted folder or one level below it.
LOGINS = (
    *("credentials", "credentials.toml", ".npmrc", ".netrc", ".pypirc", ".git-credentials"),
    *(".condarc", "auth.json", "settings-security.xml", "gradle.properties", ".env"),
)
MOST_SUBFOLDERS = 200
VERSION_MANAGERS = ("pyenv", "rbenv", "nodenv", "goenv")


@dataclass(frozen=True)
class HostFolders:
    folders: list[Path]

    @classmethod
    def allowed(cls) -> "HostFolders":
        """They are checked at each start, since a link may lead elsewhere by now."""
        folders = []
        try:
            for named in settings.FOUNDRY_SANDBOX_MOUNTS:
                for folder in (named, *(parts := _parts_of(named))):
                    check_mount(folder, Path(settings.FOUNDRY_HOME))
                folders += parts
        except ImproperlyConfigured as error:
            raise SandboxError(str(error)) from None
        return cls(list(dict.fromkeys(folders)))

    def mounts(self, empty_file: Path) -> list[Mount]:
        """A folder that was named by a link is seen at both of its paths."""
        places = {folder.resolve(): folder.resolve() for folder in self.folders}
        places |= {folder: folder.resolve() for folder in self.folders}
        mounts, covers, seen = [], [], list(map(Path, PROGRAMS))
        for target, source in sorted(places.items()):
            # One that lies in another is there already, and may be a link, which takes no mount.
            is_there = any(map(target.is_relative_to, seen))
            if not is_there:
                mounts.append(Mount(source, str(target)))
                seen.append(target)
            if not is_there or target == source:
                covers += [Mount(empty_file, str(target / name)) for name in _logins_in(source)]
        return [*mounts, *dict.fromkeys(covers)]

    def own_shims(self, copies: Path) -> list[Mount]:
        """Writable copies. pyenv renews its shims after each `pip install`, which fails with it."""
        mounts: list[Mount] = []
        for name, root in self.variables().items():
            shims = Path(root, "shims")
            if shims.is_dir() and not shims.is_symlink():
                # The host's lock file would make a sandbox wait for ever.
                skip = shutil.ignore_patterns(".*")
                shutil.copytree(shims, copies / name, symlinks=True, ignore=skip)
                mounts.append(Mount(copies / name, str(shims), writable=True))
        return mounts

    def programs(self) -> list[Path]:
        """The folders for PATH that come before the system's."""
        return [each for folder in self.folders for each in _programs_of(folder)]

    def further_programs(self) -> list[Path]:
        """Those such as /opt/*/bin. Nobody chose them singly, so they come after the system's."""
        wide = [folder for folder in self.folders if not _programs_of(folder)]
        return [
            each for folder in wide for sub in _subfolders(folder) for each in _programs_of(sub)
        ]

    def variables(self) -> dict[str, str]:
        """Version managers look for their versions in the home, unless they are told."""
        found: dict[str, str] = {}
        for folder in (*self.folders, *(sub for each in self.folders for sub in _subfolders(each))):
            for name in VERSION_MANAGERS:
                if os.path.exists(folder / "libexec" / name):  # noqa: PTH110
                    found.setdefault(f"{name.upper()}_ROOT", str(folder.resolve()))
            if _is_rustup_home(folder):
                found.setdefault("RUSTUP_HOME", str(folder))
        return found


def _parts_of(folder: Path) -> list[Path]:
    """Of cargo's home only the programs are given, and the toolchains that they hand over to.

    Its other files hold tokens, and `cargo login` may add one while a sandbox runs.
    """
    is_cargo = folder.name in (".cargo", "cargo") or os.path.exists(folder / "bin/rustup")  # noqa: PTH110
    if not (is_cargo and os.path.isdir(folder / "bin")) or os.path.isdir(folder / "lib"):  # noqa: PTH112
        return [folder]
    beside = (folder.with_name(name) for name in (".rustup", "rustup"))
    return [folder / "bin", *filter(_is_rustup_home, beside)]


def _is_rustup_home(folder: Path) -> bool:
    return all(os.path.exists(folder / name) for name in ("toolchains", "settings.toml"))  # noqa: PTH110


def _programs_of(folder: Path) -> list[Path]:
    if folder.name in ("bin", "sbin", "shims"):
        return [folder]
    return list(filter(os.path.isdir, (folder / "shims", folder / "bin")))


def _subfolders(folder: Path) -> list[Path]:
    with suppress(OSError), os.scandir(folder) as entries:
        found = (Path(each) for each in entries if each.is_dir(follow_symlinks=False))
        return sorted(each for each in islice(found, MOST_SUBFOLDERS) if ":" not in each.name)
    return []


def _logins_in(folder: Path) -> Iterator[Path]:
    for parent in (folder, *_subfolders(folder)):
        # Maven itself has a settings.xml too, and does not start with an empty one.
        for name in (*LOGINS, "settings.xml") if parent.name == ".m2" else LOGINS:
            # The file that a link leads to is covered, if the sandbox sees it through this mount.
            file = Path(os.path.realpath(parent / name))
            if os.path.isfile(file) and file.is_relative_to(folder):  # noqa: PTH113
                yield file.relative_to(folder)
