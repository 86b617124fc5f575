"""Repositories in a folder on the server. They are recognized by their files: no git runs here."""

from pathlib import Path

from django.conf import settings
from django.core.exceptions import ValidationError


def find_repository(typed: str) -> Path:
    """The real path of the repository that `typed` names."""
    try:
        folder = Path(typed).expanduser().resolve()
        if folder.name == ".git":
            folder = folder.parent
        _require_apart_from_home(folder)
        if not folder.is_dir():
            raise ValidationError(f"There is no folder {folder} on the server.")
        if git_directory := _git_directory(folder):
            _require_apart_from_home(git_directory)
            return folder
        if root := next(filter(_git_directory, folder.parents), None):
            raise ValidationError(f"{folder} is only part of a repository. Add {root} instead.")
    except OSError as error:
        raise ValidationError(f"That folder cannot be read: {error.strerror}.") from None
    except (RuntimeError, ValueError) as error:
        raise ValidationError(f"That path cannot be followed: {error}") from None
    raise ValidationError(f"{folder} is not a git repository. Run “git init” there first.")


def _git_directory(folder: Path) -> Path | None:
    dot_git = folder / ".git"
    if dot_git.is_file():  # A linked work tree or a submodule.
        with dot_git.open() as pointer:
            dot_git = folder / pointer.readline(4096).removeprefix("gitdir:").strip()
    for candidate in (dot_git, folder):
        has_objects = (candidate / "objects").is_dir() or (candidate / "commondir").is_file()
        if has_objects and (candidate / "HEAD").is_file():
            return candidate.resolve()
    return None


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
