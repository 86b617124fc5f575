"""Suggests the dev server and the tests of a Django site."""

import re

from tasks.detection.databases import WAIT_FOR_POSTGRESQL, uses_postgresql
from tasks.detection.draft import Draft
from tasks.detection.files import Files

MANAGE = ".venv/bin/python manage.py"
STATIC_ROOT = re.compile(r"^STATIC_ROOT *=.{0,100}[\"']/?([\w-]+)/?[\"']\)* *$", re.MULTILINE)


def suggest_django(draft: Draft, folder: str, tests: str) -> None:
    draft.files.use(f"{folder}manage.py")
    # A service without a port is not waited for.
    waiting = [WAIT_FOR_POSTGRESQL] if uses_postgresql(draft) else []
    serving = [f"{MANAGE} migrate --noinput", f'{MANAGE} runserver "$PORT"']
    draft.serve("django", folder, " && ".join([*waiting, *serving]), 8000)
    draft.ignored.append("db.sqlite3")

    testing = [tests or f"{MANAGE} test --noinput"]
    settings = _settings(draft.files, folder)
    if "ManifestStaticFilesStorage" in settings and (root := STATIC_ROOT.search(settings)):
        # Tests run without DEBUG, where this storage refuses a file that has not been collected.
        testing.insert(0, f"{MANAGE} collectstatic --noinput --verbosity 0")
        draft.ignored.append(f"/{re.sub(r'[][*?]', '?', folder)}{root[1]}/")
    draft.check(folder, " && ".join(testing))


def _settings(files: Files, folder: str) -> str:
    paths = [path for path in files.contents if path.startswith(folder) and "settings" in path]
    return "\n".join(line for path in paths for line in files.lines(path))
