"""Text from a repository as HTML in which nothing is hidden and nothing is markup."""

import re
from html import escape
from itertools import pairwise

from django.utils.safestring import SafeString, mark_safe

from tasks.git.encoding import RAW
from tasks.git.unified_diff import Line

LONGEST_LINE = 5_000
# Controls, and what reorders text or takes no room. Joiners, which emoji and several scripts need,
# count only beside ASCII.
INVISIBLE = re.compile(
    "[\x00-\x08\x0a-\x1f\x7f-\x9f\xad\u061c\u115f\u1160\u180e\u200b\u200e\u200f\u2028-\u202e"
    "\u2060-\u206f\u3164\ufeff\uffa0\ufff9-\ufffb\U000e0000-\U000e01ef]"
    "|(?<![^\x00-\x7f])[\u200c\u200d\ufe00-\ufe0e]"
)
MOST_NAMED = 200
DEEPEST_INDENT = 4


def line_html(line: Line) -> SafeString:
    text = line.text[:LONGEST_LINE]
    hidden = [match.start() for match in INVISIBLE.finditer(text)]
    if len(hidden) > MOST_NAMED:
        text = text[: hidden[MOST_NAMED]]
    classes, position = {}, 0
    for length, css in line.runs:
        classes[position] = css
        position += length
    opens, closes = {start for start, _ in line.marks}, {end for _, end in line.marks}
    named = set(hidden)
    cuts = {0, len(text), *classes, *opens, *closes, *named, *(place + 1 for place in named)}

    parts, css, marking = [], "", False
    for start, end in pairwise(sorted(cut for cut in cuts if cut <= len(text))):
        css = classes.get(start, css)
        if start in opens:
            parts.append("<mark>")
            marking = True
        if start in named:
            parts.append(f'<span class="invisible">{_name(text[start])}</span>')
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
    """How far in the line's wrapped part starts, in steps of four columns."""
    start = line.text[: 4 * DEEPEST_INDENT].expandtabs(4)
    return min((len(start) - len(start.lstrip(" "))) // 4 + 1, DEEPEST_INDENT)


def readable(path: str) -> str:
    """A name as plain text that cannot pass for another."""
    path = re.sub(f"(?<=[^\x00-\x7f]){RAW}", "", path)
    return INVISIBLE.sub(lambda match: f"‹{_name(match[0])}›", path)


def _name(character: str) -> str:
    return f"U+{ord(character):04X}"
