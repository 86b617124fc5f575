"""Renders text from a repository as escaped HTML, with invisible characters made visible."""

from html import escape
from itertools import pairwise

from django.utils.safestring import SafeString, mark_safe

from tasks.git.encoding import INVISIBLE, code_point, readable
from tasks.git.unified_diff import Line

LONGEST_LINE = 5_000
MOST_INVISIBLE_CHARACTERS = 200
DEEPEST_INDENT = 4


def line_html(line: Line) -> SafeString:
    text = line.text[:LONGEST_LINE]
    hidden = [match.start() for match in INVISIBLE.finditer(text)]
    if len(hidden) > MOST_INVISIBLE_CHARACTERS:
        text = text[: hidden[MOST_INVISIBLE_CHARACTERS]]
    classes, position = {}, 0
    for length, css in line.runs:
        classes[position] = css
        position += length
    opens, closes = {start for start, _ in line.marks}, {end for _, end in line.marks}
    named = set(hidden)
    cuts = {0, len(text), *classes, *opens, *closes, *named, *(index + 1 for index in named)}

    parts, css, marking = [], "", False
    for start, end in pairwise(sorted(cut for cut in cuts if cut <= len(text))):
        css = classes.get(start, css)
        if start in opens:
            parts.append("<mark>")
            marking = True
        if start in named:
            parts.append(f'<span class="invisible">{code_point(text[start])}</span>')
        else:
            piece = escape(text[start:end])
            parts.append(f'<span class="{escape(css)}">{piece}</span>' if css else piece)
        if marking and (end in closes or end == len(text)):
            parts.append("</mark>")
            marking = False
    if rest := len(line.text) - len(text):
        parts.append(f'<span class="remark">… {rest:,} more characters</span>')
    return mark_safe("".join(parts))


def indent_of(line: Line) -> int:
    """Return the indent of the line's wrapped part, in steps of four columns."""
    start = line.text[: 4 * DEEPEST_INDENT].expandtabs(4)
    return min((len(start) - len(start.lstrip(" "))) // 4 + 1, DEEPEST_INDENT)


def folder_and_name(path: str) -> tuple[str, str]:
    folder, slash, name = readable(path).rpartition("/")
    return folder + slash, name
