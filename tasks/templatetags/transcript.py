"""Template filters that render a transcript's entries."""

from difflib import unified_diff
from itertools import islice
from typing import Any

from django import template
from django.urls import reverse
from django.utils.safestring import SafeString

from foundry.core import tool_titles
from foundry.core.text import shorten, strip_ansi
from tasks.models import Entry
from tasks.shapes.events import (
    TextEntry,
)
from tasks.shapes.sessions import (
    CallDetails,
    Diff,
    PermissionOption,
)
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
PREVIEWED_EDITS = 10
COMPARED_LINES = 3_000


@register.filter
def markdown(text: str) -> SafeString:
    return rendering.render(text)


@register.filter
def prose(entry: Entry) -> SafeString:
    """Render an agent's text, linking its paths to the files in the work tree."""
    # The entry's number in the URL stops a later answer from showing a cached, older image.
    images_at = f"{reverse('review_picture', args=[entry.session_id])}?entry={entry.seq}"
    return rendering.render(TextEntry.load(entry.data).text, images_at=images_at)


register.filter(tool_titles.files_of)
register.filter(tool_titles.headline)


@register.filter
def plain(text: str) -> str:
    return strip_ansi(text)


@register.filter
def tool_icon(tool: str) -> str:
    return TOOL_ICONS.get(tool, "wrench")


@register.filter
def narrowest_first(options: list[dict[str, str]]) -> list[dict[str, str]]:
    """Sort the options for this one call ahead of the "always" options."""
    return sorted(
        options, key=lambda option: not PermissionOption.load(option).kind.endswith("_once")
    )


@register.filter
def previewed_edits(call: dict[str, Any]) -> list[dict[str, Any]]:
    return [diff.dump() for diff in CallDetails.load(call).diffs[:PREVIEWED_EDITS]]


@register.filter
def files_without_preview(call: dict[str, Any]) -> list[str]:
    previewed = {diff.path for diff in CallDetails.load(call).diffs[:PREVIEWED_EDITS]}
    return [path for path in tool_titles.files_of(call) if path not in previewed]


@register.filter
def edit_lines(edit: dict[str, Any]) -> list[tuple[str, str]]:
    diff = Diff.load(edit)
    old, new = ((side or "").splitlines()[:COMPARED_LINES] for side in (diff.old, diff.new))
    # The first three lines are headers.
    lines = list(islice(unified_diff(old, new, lineterm=""), 3, PREVIEW_LINES + 4))
    if len(lines) > PREVIEW_LINES:
        lines[-1] = "@"
    return [
        (LINE_KINDS.get(line[0], "same"), "⋯" if line[0] == "@" else shorten(line, 500))
        for line in lines
    ]
