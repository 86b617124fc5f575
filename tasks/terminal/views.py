"""Serves xterm.js from the tools folder. The terminal itself is tasks/terminal/consumer.py."""

from django.http import HttpRequest, HttpResponseBase
from django.views.decorators.cache import cache_control
from django.views.decorators.http import require_safe
from django.views.static import serve

from foundry.core.errors import Conflict
from sandboxes import tools

XTERM_FILES = {
    "xterm.mjs": "xterm/lib/xterm.mjs",
    "xterm.css": "xterm/css/xterm.css",
    "addon-fit.mjs": "addon-fit/lib/addon-fit.mjs",
}


@require_safe
@cache_control(private=True, no_cache=True)
def xterm_file(request: HttpRequest, name: str) -> HttpResponseBase:
    if not tools.is_installed("xterm"):
        raise Conflict("xterm.js is installed when somebody first opens a terminal.")
    return serve(request, XTERM_FILES[name], str(tools.folder("xterm") / "node_modules/@xterm"))
