"""Renders agents' Markdown as HTML that runs no script and loads nothing from other hosts."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any
from urllib.parse import urlencode

import nh3
import pygments
from django.utils.html import escape, format_html
from django.utils.safestring import SafeString, mark_safe
from linkify_it import LinkifyIt
from markdown_it import MarkdownIt
from markdown_it.token import Token
from pygments.formatters import HtmlFormatter
from pygments.lexer import Lexer
from pygments.lexers import get_lexer_by_name
from pygments.util import ClassNotFound

from foundry.core.text import hold_back_ansi, strip_ansi
from tasks.transcript.file_links import FILES_TAB, file_link

LINK_SCHEMES = {"http", "https", "mailto"}
NEVER_LINKED = re.compile(r"\s*(javascript|vbscript|data):", re.IGNORECASE)


@lru_cache(maxsize=200)
def _lexer(language: str) -> Lexer | None:
    try:
        return get_lexer_by_name(language, stripnl=False)
    except ClassNotFound:
        return None


def _highlight(code: str, language: str, attributes: str) -> str:
    lexer = _lexer(language)
    return pygments.highlight(code, lexer, HtmlFormatter(nowrap=True)) if lexer else escape(code)


def _is_outside(address: str) -> bool:
    scheme, colon, _ = address.partition(":")
    return bool(colon) and scheme.lower() in LINK_SCHEMES


def _link(renderer: Any, tokens: Sequence[Token], index: int, options: Any, env: Any) -> str:
    link = tokens[index]
    address = str(link.attrs["href"])
    if env["images_at"] and (file := file_link(address)):
        link.attrs |= {"href": file.href, "data-review": ""}
    elif not _is_outside(address):
        # The link would lead into Foundry itself, or to the reader's own disk.
        del link.attrs["href"]
    env["in_link"] = True
    return str(renderer.renderToken(tokens, index, options, env))


def _link_end(renderer: Any, tokens: Sequence[Token], index: int, options: Any, env: Any) -> str:
    env["in_link"] = False
    return "</a>"


def _image(renderer: Any, tokens: Sequence[Token], index: int, options: Any, env: Any) -> str:
    """Show only images from the work tree. Loading a URL would leak its text to that host."""
    image = tokens[index]
    address, shown = str(image.attrs["src"]), escape(image.content or "image")
    link = format_html('<a href="{}">', address) if _is_outside(address) else "<a>"
    if env["images_at"] and (file := file_link(address)):
        link = format_html('<a href="{}" data-review>', file.href)
        source = f"{env['images_at']}&{urlencode({'path': file.path})}"
        shown = format_html('<img src="{}" alt="{}">', source, image.content or file.path)
    return shown if env["in_link"] else f"{link}{shown}</a>"


class BareLinks(LinkifyIt):  # type: ignore[misc]
    def pretest(self, text: str) -> bool:
        """Every link has a scheme. The library's own test takes most of the time of a render."""
        return ":" in text and bool(super().pretest(text))

    def test_schema_at(self, text: str, name: str, position: int) -> int:
        """Return a URL's length after its scheme. As on GitHub, it cannot end in : _ or ~."""
        length = super().test_schema_at(text, name, position)
        return len(text[position : position + length].rstrip(":_~"))


class Parser(MarkdownIt):
    def validateLink(self, url: str) -> bool:
        """Allow `file:` links, which the library's own check refuses."""
        return not NEVER_LINKED.match(url)


_parser = Parser(
    "commonmark", {"html": False, "breaks": True, "linkify": True, "highlight": _highlight}
)
_parser.enable(["table", "strikethrough", "linkify"])
# Only URLs with a scheme become links. Otherwise setup.py and README.md would count as hosts.
_parser.linkify = BareLinks(options={"fuzzy_link": False, "fuzzy_email": False, "fuzzy_ip": False})
_parser.linkify.add("//", None).add("ftp:", None)
_parser.add_render_rule("link_open", _link)
_parser.add_render_rule("link_close", _link_end)
_parser.add_render_rule("image", _image)
_block_parser = Parser("commonmark", {"html": False}).enable("table").disable("inline")


def _allowed(tag: str, name: str, value: str) -> str | None:
    """Filter `href` and `src` again in the sanitizer, in case a render rule missed one."""
    if name == "href" and not (_is_outside(value) or value.startswith(FILES_TAB)):
        return None
    return None if name == "src" and not value.startswith("/sessions/") else value


_cleaner = nh3.Cleaner(
    attributes={
        "a": {"href", "title", "data-review"},
        "img": {"src", "alt"},
        "ol": {"start"},
        "span": {"class"},
    },
    set_tag_attribute_values={
        "a": {"target": "_blank"},
        "img": {"loading": "lazy"},
        # Whatever scrolls must be reachable by keyboard.
        "pre": {"tabindex": "0"},
        "table": {"tabindex": "0"},
    },
    url_schemes=LINK_SCHEMES,
    attribute_filter=_allowed,
)


def render(text: str, *, images_at: str = "") -> SafeString:
    """Render Markdown. With `images_at`, the URL of the work tree's images, paths get links."""
    env = {"images_at": images_at, "in_link": False}
    return mark_safe(_cleaner.clean(_parser.render(strip_ansi(text), env)))


def blocks_of(text: str) -> list[Token]:
    """Parse only the block structure, which takes a fraction of the time."""
    return _block_parser.parse(text)


def split(text: str, *, force: bool) -> tuple[str, str] | None:
    """Cut growing text in two, so that only the second part is rendered again as it grows.

    The cut falls before the last block. Text that is one block is cut only by `force`.
    """
    lines = text.split("\n")
    # The parser also ends a line at a lone carriage return, which would shift its line numbers.
    tokens = blocks_of(text.replace("\r", " "))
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
