"""Suggests the dev server and the tests of a Django site."""

import re

from tasks.detection.databases import WAIT_FOR_POSTGRESQL, uses_postgresql
from tasks.detection.draft import Draft
from tasks.detection.files import Files

MANAGE = ".venv/bin/python manage.py"
STATIC_ROOT = re.compile(r"^STATIC_ROOT *=(.{1,200})$", re.MULTILINE)
QUOTED = re.compile(r"[\"']([^\"']*)[\"']")
# What may stand around the names in a path that starts at the project's folder.
JOINING = re.compile(r"\b(str|Path|os|path|join|joinpath|parent|(BASE|ROOT|PROJECT)_[A-Z]+)\b")


def suggest_django(draft: Draft, folder: str, tests: str) -> None:
    draft.files.use(f"{folder}manage.py")
    # A service without a port is not waited for.
    waiting = [WAIT_FOR_POSTGRESQL] if uses_postgresql(draft) else []
    serving = [f"{MANAGE} migrate --noinput", f'{MANAGE} runserver "$PORT"']
    draft.serve("django", folder, " && ".join([*waiting, *serving]), 8000)
    draft.ignore(folder, "db.sqlite3")

    testing = [tests or f"{MANAGE} test --noinput"]
    settings = _settings(draft.files, folder)
    if "ManifestStaticFilesStorage" in settings and (root := _static_root(settings)):
        # Tests run without DEBUG, where this storage refuses a file that has not been collected.
        testing.insert(0, f"{MANAGE} collectstatic --noinput --verbosity 0")
        draft.ignore(folder, f"{root}/")
    draft.check(folder, " && ".join(testing))


def _static_root(settings: str) -> str:
    """The folder that `collectstatic` fills, or "" unless that is plainly in the project."""
    value = found[1] if (found := STATIC_ROOT.search(settings)) else ""
    around, names = QUOTED.sub("", value), QUOTED.findall(value)
    is_absolute = "+" not in around and any(name.startswith("/") for name in names)
    if is_absolute or JOINING.sub("", around).strip(" ().,/+"):
        return ""
    parts = [part for name in names for part in name.split("/") if part not in ("", ".")]
    return "/".join(parts) if all(re.fullmatch(r"\.?[\w-]+", part) for part in parts) else ""


def _settings(files: Files, folder: str) -> str:
    paths = [path for path in files.contents if path.startswith(folder) and "settings" in path]
    return "\n".join(line for path in paths for line in files.lines(path))
