"""Recognizes streamed Markdown that only adds plain words, which a page can append unrendered.

New text can change how earlier text renders: it may close an emphasis, extend a link or fill a
table's cell. Plain characters cannot, if they follow a plain word in a paragraph.
"""

import re
from functools import lru_cache

from tasks.transcript import markdown

# Characters that start, end and extend no inline markup. A colon could complete `mailto:`, and a
# closing parenthesis a link.
PLAIN = r"""(?:[a-zA-Z0-9 ,.;?!'"(%$/+=-]|[^\x00-\x9f\s])*+"""
LETTER = r"[^\W\d_]"
WORDS = re.compile(PLAIN)
# A line that starts with a letter is no list item, rule or indented code.
PARAGRAPH = re.compile(LETTER + PLAIN)
ONLY_PARAGRAPHS = re.compile(rf"(?:{LETTER}[^\r\n]*+|\n)*+")
FIRST_LETTER = re.compile(LETTER)
BLANK_LINES = re.compile(r"\n\n+")


def plain_addition(before: str, after: str) -> list[str] | None:
    """Return the text that extends the last paragraph, followed by that of each new paragraph.

    Return None unless that is certain to be all that changes when `after` is rendered.
    """
    # Blanks at a paragraph's end are not rendered until a word follows them.
    shown = before.rstrip(" \n")
    parts = BLANK_LINES.split(after[len(shown) :].rstrip(" \n"))
    is_plain = (
        after.startswith(before)
        and WORDS.fullmatch(parts[0])
        and all(map(PARAGRAPH.fullmatch, parts[1:]))
        and _ends_in_plain_word(shown)
    )
    return [part.rstrip(" ") for part in parts] if is_plain else None


def _ends_in_plain_word(text: str) -> bool:
    # Plain characters can complete an escape sequence, or the title in a link's definition.
    if "\x1b" in text or "]:" in text:
        return False
    line_start = text.rfind("\n") + 1
    plain_end = WORDS.match(text[line_start:][::-1])
    assert plain_end
    start = len(text) - plain_end.end()
    if start > line_start:
        # Whatever touches markup may be part of it, as in a URL or an entity.
        start = text.find(" ", start)
    letter = FIRST_LETTER.search(text, start) if start >= 0 else None
    return letter is not None and _is_in_paragraph(text[: letter.end()])


@lru_cache(maxsize=500)
def _is_in_paragraph(text: str) -> bool:
    """Whether the text's last character, a letter, is in a paragraph.

    The chunks of one line ask about the same text, so it is parsed once.
    """
    if ONLY_PARAGRAPHS.fullmatch(text):
        return True
    # Each block that the parser opens is closed, so only closing tokens follow the last content.
    last = [token for token in markdown.blocks_of(text) if token.nesting >= 0][-2:]
    return [token.type for token in last] == ["paragraph_open", "inline"]
