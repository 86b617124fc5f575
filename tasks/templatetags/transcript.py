from difflib import unified_diff
from itertools import islice
from typing import Any

from django import template
from django.utils.safestring import SafeString

from foundry.core.text import shorten, strip_ansi
from tasks.transcript import markdown as rendering

register = template.Library()

TOOL_ICONS = {
    "read": "file-text",
    "edit": "pencil",
    "execute": "square-terminal",
    "search": "search",
    "fetch": "globe",
    "think": "lightbulb",
}
LINE_KINDS = {"+": "add", "-": "delete", "@": "hunk"}
# An edit is previewed here; the Changes pane has the whole of it.
PREVIEW_LINES = 120
COMPARED_LINES = 3_000


@register.filter
def markdown(text: str) -> SafeString:
    return rendering.render(text)


@register.filter
def plain(text: str) -> str:
    return strip_ansi(text)


@register.filter
def tool_icon(tool: str) -> str:
    return TOOL_ICONS.get(tool, "wrench")


@register.filter
def narrowest_first(options: list[dict[str, str]]) -> list[dict[str, str]]:
    """Yes and no for this once stand together, ahead of the answers that last."""
    return sorted(options, key=lambda option: not option["kind"].endswith("_once"))


@register.filter
def edit_lines(edit: dict[str, Any]) -> list[tuple[str, str]]:
    old, new = ((edit.get(side) or "").splitlines()[:COMPARED_LINES] for side in ("old", "new"))
    # The first three lines are headers.
    lines = list(islice(unified_diff(old, new, lineterm=""), 3, PREVIEW_LINES + 4))
    if len(lines) > PREVIEW_LINES:
        lines[-1] = "@"
    return [
        (LINE_KINDS.get(line[0], "same"), "⋯" if line[0] == "@" else shorten(line, 500))
        for line in lines
    ]
