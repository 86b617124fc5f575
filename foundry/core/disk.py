"""Detects a full disk, and reports it in plain words."""

import errno
import logging
import shutil

from django.conf import settings
from django.db import DatabaseError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.utils.deprecation import MiddlewareMixin

from foundry.core.api import error_response

logger = logging.getLogger(__name__)

FULL = "The server’s disk is full."
NEXT_TO_NOTHING = 1024 * 1024
POSTGRES_DISK_FULL = "53100"


def is_full() -> bool:
    return shutil.disk_usage(settings.FOUNDRY_HOME).free < NEXT_TO_NOTHING


def is_lack_of_space(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    if not isinstance(error, DatabaseError):
        return False
    name = getattr(error.__cause__, "sqlite_errorname", "")
    # SQLite reports other error codes when it cannot create the files beside the database.
    return (
        name == "SQLITE_FULL"
        or (name.startswith(("SQLITE_IOERR", "SQLITE_CANTOPEN")) and is_full())
        or getattr(error.__cause__, "sqlstate", "") == POSTGRES_DISK_FULL
    )


class FullDiskMiddleware(MiddlewareMixin):
    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        if not is_lack_of_space(error):
            return None
        logger.error("%s Free some space; Foundry goes on by itself.", FULL)
        reason = f"{FULL} Try again once its administrator has freed some space."
        if request.path.startswith("/api/"):
            return error_response(507, reason)
        if "HX-Request" in request.headers:
            return HttpResponse(reason, content_type="text/plain; charset=utf-8", status=507)
        return render(request, "refused.html", {"reason": reason}, status=507)
