"""Splits a commit subject into its prefixes, such as a type or a ticket, and its text."""

import re
from dataclasses import dataclass

from tasks.commits.kinds import KIND_NAMED

MOST_PREFIXES = 4
KEY = r"[A-Z][A-Z0-9]{1,9}-\d{1,7}"
# These are tried in order. The text around `value` becomes `Prefix.before` and `Prefix.after`.
SHAPES = {
    "emoji": r"(?P<value>[\u2190-\u2bff\U0001f000-\U0001faff]\ufe0f?|:[a-z_]{2,30}:) *",
    "ticket": rf"(?:[\[(]|(?:Fixe[ds]|Refs) )?(?P<value>{KEY}|#\d{{1,7}})[\])]?(?::| --?|) +",
    "tag": r"\[(?P<value>[^\[\]]{1,60})\]:? *",
    "label": r"(?P<value>[\w.@/*-]{1,60}(?:, ?[\w.@/*-]{1,60}){0,4}|[A-Z]\w+ \w+)"
    r"(?:\((?P<scope>[^()]{1,60})\))?!?: +",
}
LAST_TICKET = re.compile(rf" [\[(]?(?P<value>{KEY})[\])]?$")
# The git host appends this number when it merges.
PULL_NUMBER = re.compile(r" \([#!]\d+\)(?=\.?$)")


@dataclass(frozen=True)
class Prefix:
    shape: str  # one of SHAPES, or "last ticket" for one that ends the subject
    value: str
    before: str = ""
    after: str = ": "
    scope: str = ""

    @property
    def kind(self) -> str:
        return KIND_NAMED.get(self.value.lower(), "")


def split_subject(subject: str) -> tuple[list[Prefix], str]:
    prefixes, text = [], PULL_NUMBER.sub("", subject)
    for _ in range(MOST_PREFIXES):
        matches = ((shape, re.match(form, text)) for shape, form in SHAPES.items())
        shape, found = next(((s, m) for s, m in matches if m), ("", None))
        if found is None:
            break
        before, after = text[: found.start("value")], text[found.end("value") : found.end()]
        scope = found.groupdict().get("scope") or ""
        after = ": " if shape == "label" else f"{after.rstrip()} "
        prefixes.append(Prefix(shape, found["value"], before, after, scope))
        text = text[found.end() :]
    if found := LAST_TICKET.search(text):
        before, after = text[found.start() : found.start("value")], text[found.end("value") :]
        prefixes.append(Prefix("last ticket", found["value"], before, after))
        text = text[: found.start()]
    return prefixes, text
