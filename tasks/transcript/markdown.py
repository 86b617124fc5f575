"""Markdown from agents, as HTML that runs nothing and fetches nothing."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import nh3
import pygments
from django.utils.html import escape, format_html
from django.utils.safestring import SafeString, mark_safe
from markdown_it import MarkdownIt
from markdown_it.token import Token
from pygments.formatters import HtmlFormatter
from pygments.lexer import Lexer
from pygments.lexers import get_lexer_by_name
from pygments.util import ClassNotFound

from foundry.core.text import hold_back_ansi, strip_ansi

LINK_SCHEMES = {"http", "https", "mailto"}


@lru_cache(maxsize=200)
def _lexer(language: str) -> Lexer | None:
    try:
        return get_lexer_by_name(language, stripnl=False)
    except ClassNotFound:
        return None


def _highlight(code: str, language: str, attributes: str) -> str:
    lexer = _lexer(language)
    return pygments.highlight(code, lexer, HtmlFormatter(nowrap=True)) if lexer else escape(code)


def _image_as_link(renderer: Any, tokens: Sequence[Token], index: int, *rest: Any) -> str:
    """Loading an image would tell its host whatever the agent put in the address."""
    image = tokens[index]
    return format_html('<a href="{}">{}</a>', image.attrs["src"], image.content or "image")


_parser = MarkdownIt("commonmark", {"html": False, "breaks": True, "highlight": _highlight})
_parser.enable(["table", "strikethrough"])
_parser.add_render_rule("image", _image_as_link)

_cleaner = nh3.Cleaner(
    attributes={"a": {"href", "title"}, "ol": {"start"}, "span": {"class"}},
    set_tag_attribute_values={
        "a": {"target": "_blank"},
        # Whatever scrolls must be reachable by keyboard.
        "pre": {"tabindex": "0"},
        "table": {"tabindex": "0"},
    },
    url_schemes=LINK_SCHEMES,
    # A relative link would lead into Foundry itself.
    attribute_filter=lambda tag, name, value: (
        None if name == "href" and value.partition(":")[0].lower() not in LINK_SCHEMES else value
    ),
)


def render(text: str) -> SafeString:
    return mark_safe(_cleaner.clean(_parser.render(strip_ansi(text))))


def split(text: str, *, force: bool) -> tuple[str, str] | None:
    """Cut growing text in two, so that only the second part is rendered again as it grows.

    The cut falls before the last block. Text that is one block is cut only by `force`.
    """
    lines = text.split("\n")
    # The parser also ends a line at a lone carriage return, which would shift its line numbers.
    tokens = _parser.parse(text.replace("\r", " "))
    # An unfinished last line may yet turn out to continue the block above it.
    settled = len(lines) if force else len(lines) - 1
    blocks = [t for t in tokens if t.level == 0 and t.map and t.map[0] < settled]
    if len(blocks) > 1 and blocks[-1].map:
        start = blocks[-1].map[0]
        return "\n".join(lines[:start]) + "\n", "\n".join(lines[start:])
    if not force:
        return None
    half = len(text) // 2
    cut = text.rfind("\n", half, -1) + 1 or text.rfind(" ", half, -1) + 1 or len(text) - 1
    cut = len(hold_back_ansi(text[:cut])[0])
    fence = blocks[-1] if blocks and blocks[-1].type == "fence" else None
    reopened = f"{fence.markup[:20]}{fence.info[:40]}\n" if fence else ""
    return text[:cut], reopened + text[cut:]
