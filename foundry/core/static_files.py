"""Serves static files at addresses that change with their content, so browsers can keep them.

The version is a folder, as in /static/v-0123456789ab/js/main.js. A module's relative imports stay
in that folder, so no file has to be rewritten and there is no build step.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

from django.apps import apps
from django.conf import settings
from django.contrib.staticfiles.storage import StaticFilesStorage
from django.http import HttpRequest, HttpResponseBase
from whitenoise.middleware import WhiteNoiseMiddleware  # type: ignore[import-untyped]

VERSION_FOLDER = re.compile(r"(?<=^/static/)(v-[0-9a-f]{12})/")
KEEP_FOR_A_YEAR = "max-age=31536000, public, immutable"


@cache
def version() -> str:
    """A hash of the files that pages load. It is the same on every host that has this release."""
    digest = hashlib.sha256()
    htmx = Path(apps.get_app_config("django_htmx").path, "static")
    for folder in (*settings.STATICFILES_DIRS, htmx):
        for file in sorted(filter(Path.is_file, Path(folder).rglob("*"))):
            digest.update(bytes(file.relative_to(folder)) + b"\0" + file.read_bytes())
    return f"v-{digest.hexdigest()[:12]}"


class VersionedStorage(StaticFilesStorage):
    def url(self, name: str | None) -> str:
        # The hash leaves out the many files of Django's admin.
        is_hashed = name and not name.startswith("admin/")
        return super().url(f"{version()}/{name}" if is_hashed else name)


class StaticFilesMiddleware(WhiteNoiseMiddleware):  # type: ignore[misc]
    """Serves today's file under any version, since an open page may be from an older release."""

    def __call__(self, request: HttpRequest) -> HttpResponseBase:
        path = VERSION_FOLDER.sub("", request.path_info)
        if (file := self.find_file(path) if self.autorefresh else self.files.get(path)) is None:
            return self.get_response(request)  # type: ignore[no-any-return]
        response: HttpResponseBase = self.serve(file, request)
        if request.path_info.startswith(f"{self.static_prefix}{version()}/"):
            response["Cache-Control"] = KEEP_FOR_A_YEAR
        return response
