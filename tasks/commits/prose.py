"""Turns the Markdown of an agent's answer into the plain text of a commit message."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, replace

from markdown_it import MarkdownIt
from markdown_it.token import Token

from foundry.core.text import one_line, storable, strip_ansi
from tasks.core.naming import CONTROL

WIDTH = 72
LONGEST_SENTENCE = 600

IN_SANDBOX = re.compile(
    r"(?:file://|(?<![\w./-]))(?:/sandbox|(?:/[\w.@-]{1,80}){0,12}/sandboxes/\w+)"
    r"/(workspace|home)\b(/?)"
)
ORNAMENT = re.compile(r"^(?:\[[ xX]\] |[\u2600-\u27bf\U0001f300-\U0001faff\ufe0f]+ ?)+")
BOLD_HEADING = re.compile(r"\*\*([^*\n]{1,60})\*\*:?")
SENTENCE = re.compile(r"(?:`[^`]*`|\b(?:e\.g|i\.e|vs|etc)\.|.)+?(?:[.!?](?= )|$)")
WORD = re.compile(r"\b[^\W\d_]+\b")
# Scripts that put no spaces between words.
UNSPACED = re.compile("[\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff]{4}")

# The next patterns match text that addresses the person or reports progress, and not the change.
PLEASANTRY = re.compile(
    r"^(?:all )?(?:done|perfect|great|excellent|sure|okay|ok|thanks|all set|finished|got it)"
    r"(?:[.!,:]+| [—–-])(?: |$)",
    re.I,
)
OFFER = re.compile(
    r"\b(?:let me know|feel free|would you like|do you want|want me to|shall I|should I|"
    r"if you(?:['’]d)? (?:like|want|prefer|need)|happy to|hope (?:this|that) helps)\b"
    r"|^(?:try|see|review) |^(?:read|check) the (?:diff|changes)\b|^run code\b",
    re.I,
)
PROGRESS = re.compile(
    r"^(?:here(?:['’]s| is| are)|summary|(?:the )?changes(?: made)?:|next steps?|let['’]s)"
    r"|\b(?:is|are) (?:now )?(?:complete|done|ready|in place)[.!:]"
    r"|\b(?:not|n['’]t|nothing(?: is| was)?) (?:been )?(?:committed|pushed)|\buncommitted[.]"
    r"|^committed\b|\bcommit message\b[^.]*:",
    re.I,
)
TESTING = re.compile(
    r"\b(?:tests?|suite|checks?|lint\w*|build|specs?)\b[^.]{0,40}"
    r"\b(?:pass(?:es|ed|ing)?|green|succeeds?)\b(?! (?:an?|the|it)\b)"
    r"|\b(?:is|are|runs?) (?:all |still )?(?:green|clean)\b|\bruns\b[^.]{0,40}\bpass[.]"
    r"|^(?:I(?:['’]ve| have)? )?(?:also )?(?:ran|verified|tested|confirmed)\b"
    r"|^(?:tests?|testing|verification|validation):",
    re.I,
)
# "When you" is excluded because "when you press Escape" means anybody.
PERSONAL = re.compile(r"\b(?:I(?![/.]\w)|[Mm]e|[Mm]y|(?<![Ww]hen )[Yy]ou|[Yy]our)\b")
OFF_TOPIC = re.compile(
    r"\W*(?:tests?|testing|verification|validation|checks|next steps?|follow-ups?)\W*", re.I
)

_parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])


@dataclass(frozen=True)
class Block:
    """A paragraph or a list item. Inline code keeps its backticks until `format_blocks`."""

    sentences: list[str]
    is_item: bool = False
    heading: str = ""


def sanitize(text: str) -> str:
    """Removes control characters, and rewrites sandbox paths as relative or home paths."""
    text = CONTROL.sub("", strip_ansi(storable(text))).replace("\r\n", "\n").replace("\r", "\n")
    return IN_SANDBOX.sub(_outside, text)


def _outside(found: re.Match[str]) -> str:
    if found[1] == "home":
        return f"~{found[2]}"
    return "" if found[2] else "."


def parse(markdown: str) -> list[Token]:
    return _parser.parse(markdown)


def blocks_of(markdown: str) -> list[Block]:
    """The paragraphs and list items. Headings, code, tables and quotations are left out."""
    blocks: list[Block] = []
    within: list[str] = []
    heading = ""
    for token in parse(markdown):
        if token.nesting > 0:
            within.append(token.tag)
        elif token.nesting < 0:
            within.pop()
        elif token.type == "inline" and not {"blockquote", "table"} & {*within}:
            text = ORNAMENT.sub("", one_line("".join(map(_plain, token.children or []))))
            is_bold = BOLD_HEADING.fullmatch(token.content) or OFF_TOPIC.fullmatch(text)
            if within[-1] != "p" or (is_bold and "li" not in within):
                heading = text
                continue
            # A paragraph after a list starts another subject, so the list's heading is dropped.
            if (
                "li" not in within
                and blocks
                and blocks[-1].is_item
                and blocks[-1].heading == heading
            ):
                heading = ""
            blocks.append(Block(sentences_of(text), "li" in within, heading))
    return blocks


def _plain(token: Token) -> str:
    if token.type == "code_inline":
        return f"`{token.content}`"
    if token.type in ("strong_open", "strong_close") and token.markup == "__":
        return token.markup  # More often __init__.py than emphasis.
    if token.type in ("text", "html_inline"):
        return token.content
    return " " if token.type.endswith("break") else ""


def sentences_of(text: str) -> list[str]:
    found = (sentence.strip() for sentence in SENTENCE.findall(text))
    return [sentence for sentence in found if 0 < len(sentence) <= LONGEST_SENTENCE]


def is_prose(text: str) -> bool:
    """Whether the text reads as a sentence: it starts like one, and has enough words."""
    starts_well = re.match(r"[\w`\"“'(.~/@-]", text)
    return bool(starts_well and (len(WORD.findall(text)) >= 3 or UNSPACED.search(text)))


def is_chat(sentence: str) -> bool:
    words = re.sub(r"`[^`]*`", "code", sentence)
    patterns = (OFFER, PROGRESS, TESTING, PERSONAL)
    return words.endswith("?") or any(pattern.search(words) for pattern in patterns)


def for_reviewers(markdown: str) -> str:
    """Removes greetings and offers of more help. The result is Markdown, and keeps caveats."""
    lines: list[str | None] = [*markdown.split("\n")]
    for token in parse(markdown):
        if token.type == "paragraph_open" and token.level == 0 and token.map:
            start, end = token.map
            text = "\n".join(filter(None, lines[start:end]))
            sentences = (PLEASANTRY.sub("", each) for each in re.split(r"(?<=[.!?]) ", text))
            kept = " ".join(s for s in sentences if s and (s.endswith(":") or not OFFER.search(s)))
            lines[start:end] = [kept, *[None] * (end - start - 1)]
    return re.sub(r"\n{3,}", "\n\n", "\n".join(x for x in lines if x is not None)).strip()


def without(blocks: Iterable[Block], sentence: str) -> list[Block]:
    kept = (replace(b, sentences=[s for s in b.sentences if s != sentence]) for b in blocks)
    return [block for block in kept if block.sentences]


def format_blocks(blocks: Iterable[Block]) -> str:
    """Wraps the blocks to the width of a commit body. A path or a URL is never broken."""
    text, after_item = "", False
    for block in blocks:
        first, rest = ("- ", "  ") if block.is_item else ("", "")
        text += "\n" if block.is_item and after_item else "\n\n"
        text += textwrap.fill(
            " ".join(block.sentences).replace("`", ""),
            WIDTH,
            initial_indent=first,
            subsequent_indent=rest,
            break_long_words=False,
            break_on_hyphens=False,
        )
        after_item = block.is_item
    return text.strip()
