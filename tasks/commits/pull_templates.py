"""Fills in a repository's pull request template, and leaves the rest of it as it is."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from tasks.commits.prose import BOLD_HEADING, parse

DESCRIPTION = re.compile(
    r"(?:(?:pr|pull request|change|short|brief) )?(?:description|summary|overview|purpose)\b"
    r"|describe\b|about\b|what(?! (?:type|kind|issue|gif|test))\b"
)
CHANGES = re.compile(
    r"(?:(?:proposed|key|main|list of|summary of|code) )?changes(?: made| proposed| in .*)?$"
    r"|what(?:s| has| was)? changed$|(?:files changed|changed files)$"
)
# They take the account only where nothing asks for a description.
REASONS = re.compile(r"why\b|motivation|context|background|problem")
# What stands in for the text: a comment, or a line that asks for it.
PLACEHOLDER = re.compile(
    r"<!--.*-->|([*_])[^*\n]+\1|\[[^\]\n]+\]|<[^>\n]* [^>=\n]*>|TODO|\.\.\.|…|[-*](?:\s+[-*])*"
    r"|(?:Please )?(?:briefly )?(?:describe|explain|summari[sz]e|(?:include|provide|write|add) an?"
    r" (?:\w+ ){0,3}(?:summary|description))\b.*",
    re.I | re.S,
)


@dataclass(frozen=True)
class Section:
    name: str
    start: int  # the line after its heading
    end: int  # the first line after its placeholders


def fill(template: str, account: str, changes: str) -> str:
    """What has no fitting heading goes with the other part, or else before the template."""
    lines, sections = template.split("\n"), list(_sections(template))
    listing = next((each for each in sections if CHANGES.match(each.name)), None)
    others = [each for each in sections if each != listing]
    described = (s for names in (DESCRIPTION, REASONS) for s in others if names.match(s.name))
    telling = next(described, listing)
    if telling is None:
        return _joined(_closed(account), changes, template.strip())
    account = _closed(_without_headings(account))
    texts = {telling: account}
    texts[listing or telling] = _joined(texts.get(listing or telling, ""), changes)
    for section in sorted(texts, key=lambda each: each.start, reverse=True):
        if texts[section]:
            lines[section.start : section.end] = ["", texts[section], ""]
    return "\n".join(lines).strip()


def _sections(template: str) -> Iterator[Section]:
    lines = template.split("\n")
    blocks = [(t, t.map) for t in parse(template) if t.level == 0 and t.map]
    for at, (token, (first, after)) in enumerate(blocks):
        bold = token.type == "paragraph_open" and BOLD_HEADING.fullmatch(lines[first].strip())
        if token.type != "heading_open" and not bold:
            continue
        start = end = first + 1 if bold else after
        for block, (begins, ends) in blocks[at + 1 :] if start == after else []:
            text = "\n".join(lines[begins:ends]).strip()
            if block.type in ("heading_open", "hr") or not PLACEHOLDER.fullmatch(text):
                break
            end = ends
        while end < len(lines) and not lines[end].strip():
            end += 1
        words = re.findall(r"[a-z]+", re.sub(r"<!--.*|:\w+:|['’]", "", lines[first].lower()))
        yield Section(" ".join(words), start, end)


def _without_headings(markdown: str) -> str:
    """The account's own would read as sections of the template."""
    lines = markdown.split("\n")
    for token in parse(markdown):
        if (
            token.type == "heading_open"
            and token.markup[0] == "#"
            and token.map
            and not token.level
        ):
            name = lines[token.map[0]].strip("#* ")
            is_repeat = token.map[0] == 0 and DESCRIPTION.fullmatch(name.lower())
            lines[token.map[0]] = "" if is_repeat else f"**{name}**\n"
    return re.sub(r"\*\*\n\n\n", "**\n\n", "\n".join(lines)).strip()


def _closed(markdown: str) -> str:
    """A block of code or a comment that was cut off would swallow all that follows."""
    last = parse(f"{markdown}\n\nmore")[-1]
    if last.type == "fence":
        return f"{markdown}\n{last.markup}"
    return f"{markdown} -->" if last.content.lstrip().startswith("<!--") else markdown


def _joined(*paragraphs: str) -> str:
    return "\n\n".join(filter(None, paragraphs))
