"""The routes of xterm.js's files. The terminal's socket is routed in tasks/routing.py."""

from django.urls import path

from tasks.terminal.views import XTERM_FILES, xterm_file

urlpatterns = [path(f"xterm/{name}", xterm_file, {"name": name}, name=name) for name in XTERM_FILES]
