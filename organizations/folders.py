"""Repositories in a folder on the server. They are recognized by their files: no git runs here."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from django.conf import settings
from django.core.exceptions import ValidationError

from foundry.core.errors import explain
from foundry.core.text import one_line, shorten

DEEPEST_BORROWING = 6  # Git's own limit.
MOST_BORROWED = 20
LONGEST_POINTER = 64 * 1024
REPACK = "Run “git repack -a -d” there and delete objects/info/alternates, or add a full clone."


@dataclass
class Folders:
    """What a courier must see of the server to use a repository."""

    own: list[Path]
    borrowed: list[Path] = field(default_factory=list)  # Object folders of other repositories.
    fault: str = ""  # Why git may lack something although it sees all of these.


def find_repository(typed: str) -> Path:
    """The real path of the repository that `typed` names."""
    with _explaining():
        folder = Path(typed).expanduser().resolve()
        if folder.name == ".git":
            folder = folder.parent
        _require_apart_from_home(folder)
        if not folder.is_dir():
            raise ValidationError(f"There is no folder {folder} on the server.")
        if _git_directory(folder):
            if error := folders_of(folder).fault:
                raise ValidationError(error)
            return folder
        if root := next(filter(_git_directory, folder.parents), None):
            raise ValidationError(f"{folder} is only part of a repository. Add {root} instead.")
    raise ValidationError(f"{folder} is not a git repository. Run “git init” there first.")


def folders_of(repository: Path) -> Folders:
    """The folders that a repository uses. Read for each courier, because they can change."""
    found, errors = Folders([repository]), list[str]()
    with _noting(errors):
        if common := common_directory(repository):
            _require_apart_from_home(common)
            if not common.is_relative_to(repository):
                found.own.append(common)
            _follow_alternates(common / "objects", found, errors, depth=1)
            _require_no_link_out(common, found.own)
    found.fault = next(iter(errors), "")
    return found


def common_directory(repository: Path) -> Path | None:
    """Where its objects and branches are. A linked work tree shares those of the main one."""
    if (git_directory := _git_directory(repository)) is None:
        return None
    return (git_directory / os.fsdecode(_read(git_directory / "commondir")).strip()).resolve()


def _git_directory(folder: Path) -> Path | None:
    dot_git = folder / ".git"
    if dot_git.is_file():  # A linked work tree or a submodule.
        pointer = os.fsdecode(_read(dot_git)).partition("\n")[0]
        dot_git = folder / pointer.removeprefix("gitdir:").strip()
    for candidate in (dot_git, folder):
        has_objects = (candidate / "objects").is_dir() or (candidate / "commondir").is_file()
        if has_objects and (candidate / "HEAD").is_file():
            return candidate.resolve()
    return None


def _follow_alternates(objects: Path, found: Folders, errors: list[str], *, depth: int) -> None:
    """Collect the folders that objects are borrowed from. Like git, this skips a bad line."""
    if next(objects.glob("pack/*.promisor"), None):
        errors.append(
            f"{objects.parent} is a partial clone, which lacks some of its files’ contents. "
            "Add a full clone, or the URL that it was cloned from."
        )
    for written in _alternates(objects):
        with _noting(errors):
            # A courier sees it under this name, as a plain folder even if it is a link here.
            lender = Path(os.path.normpath(objects / written))
            if lender in found.borrowed or _is_seen(lender, found.own):
                continue
            _require_borrowable(lender, real=(objects / written).resolve(), by=found.own[0])
            if depth > DEEPEST_BORROWING or len(found.borrowed) >= MOST_BORROWED:
                raise ValidationError(
                    f"{found.own[0]} borrows objects through a chain of more than "
                    f"{DEEPEST_BORROWING} repositories, or from more than {MOST_BORROWED}. {REPACK}"
                )
            found.borrowed.append(lender)
            _follow_alternates(lender, found, errors, depth=depth + 1)


def _alternates(objects: Path) -> Iterator[str]:
    """As in gitrepository-layout(5). A path in double quotes has C's escapes."""
    for line in _read(objects / "info/alternates").split(b"\n"):
        if line.startswith(b'"') and line.endswith(b'"'):
            yield os.fsdecode(line[1:-1].decode("unicode_escape").encode("latin-1"))
        elif line and not line.startswith(b"#"):
            yield os.fsdecode(line)


def _require_borrowable(lender: Path, *, real: Path, by: Path) -> None:
    _require_apart_from_home(real)
    borrows = f"{by} borrows objects from {shorten(one_line(str(real)), 300)}"
    if not real.is_dir():
        raise ValidationError(
            f"{borrows}, which does not exist. Put that back, or take it out of "
            "objects/info/alternates if it is no longer needed."
        )
    # Without this check, a line in the alternates file could mount any server folder in a courier.
    if real.name != "objects" and not (real / "pack").is_dir():
        raise ValidationError(f"{borrows}, which is not a folder of git objects.")
    if lender.resolve() != real:
        raise ValidationError(
            f"{borrows} by a relative path through a link, which sandboxes cannot follow. {REPACK}"
        )


def _require_no_link_out(common: Path, own: list[Path]) -> None:
    for part in (common / "objects", common / "refs", common / "packed-refs"):
        if not _is_seen(part, own):
            raise ValidationError(
                f"{part} is a link to {part.resolve()}, outside the repository, which sandboxes "
                "cannot follow. Add the repository that it leads to, or a clone."
            )


def _is_seen(path: Path, folders: list[Path]) -> bool:
    return all(any(map(name.is_relative_to, folders)) for name in (path, path.resolve()))


def _require_apart_from_home(folder: Path) -> None:
    """A repository's folder is mounted into sandboxes, which must never see Foundry's data."""
    home = settings.FOUNDRY_HOME
    if folder.is_relative_to(home):
        raise ValidationError(f"{folder} is Foundry's own data, which cannot be a repository.")
    if home.is_relative_to(folder):
        raise ValidationError(
            f"{folder} contains Foundry's own data ({home}), which sandboxes must not see. "
            "Add a clone of it, or move FOUNDRY_HOME."
        )


def _read(file: Path) -> bytes:
    if not file.is_file():
        return b""
    with file.open("rb") as opened:
        return opened.read(LONGEST_POINTER)


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValidationError(f"That folder cannot be read: {error.strerror}.") from None
    except (RuntimeError, ValueError) as error:
        raise ValidationError(f"That path cannot be followed: {error}") from None


@contextmanager
def _noting(errors: list[str]) -> Iterator[None]:
    try:
        with _explaining():
            yield
    except ValidationError as error:
        errors.append(explain(error))
