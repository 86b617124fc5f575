"""Reads allowed hosts as people type or paste them."""

import re
from collections.abc import Iterable

from django.core.exceptions import ValidationError

from foundry.core.text import one_line, shorten
from sandboxes.gateway.hosts import Rule

MOST_HOSTS = 500
LONGEST_TEXT = 200_000
# Nobody can register a name below these, so a wildcard over one opens nothing to strangers.
PRIVATE_DOMAINS = {
    *("localhost", "localdomain", "local", "internal", "intranet", "private"),
    *("corp", "home", "lan", "test", "example", "invalid"),
}

INVISIBLE = re.compile("[\ufeff\u200b]")
COMMENT = re.compile(r"(?<!\S)#.*")
# `user:password@`. It goes before the text is split, as a password may hold a comma or a slash.
CREDENTIAL = re.compile(
    r"(?<![^\s,;/])[^\s,;/@:\[]*:(?!//|\d{1,5}[/?#,;\"'])[^\s@]{0,2000}@(?:[^\s,;/@]*@)*"
)
WORD = re.compile(r"[^\s,;\"'`<>“”]+")
SCHEME = re.compile(r"([a-z][a-z0-9+.-]*:)?//", re.IGNORECASE)
CLONE_ADDRESS = re.compile(r"[\w.-]+@([\w.-]+):(?!\d+$).*")
ADDRESS_RANGE = re.compile(r"([\d.]+|[0-9a-f]*:[0-9a-f]*:[0-9a-f:]*)/\d+", re.IGNORECASE)


def read_entries(texts: Iterable[str]) -> list[str]:
    """Return each entry once, in its one spelling. A text may hold any number of them."""
    if len(text := "\n".join(texts)) > LONGEST_TEXT:
        raise ValidationError(f"A list of hosts has at most {LONGEST_TEXT:,} characters.")
    text = COMMENT.sub("", CREDENTIAL.sub("", INVISIBLE.sub("", text)))
    entries: dict[str, None] = {}
    for word in WORD.findall(text):
        entries[str(_read(word))] = None
        require_room(len(entries))
    return list(entries)


def require_room(entries: int) -> None:
    if entries > MOST_HOSTS:
        raise ValidationError(
            f"A repository has at most {MOST_HOSTS} allowed hosts. "
            "One entry such as *.example.com covers many."
        )


def _read(word: str) -> Rule:
    if ADDRESS_RANGE.fullmatch(word):
        raise _refusal(word, "is a range of addresses. Enter each address by itself.")
    if not (authority := _authority_of(word)):
        raise ValidationError("One entry is a path or a URL without a host.")
    if re.fullmatch(r"\*\.?(:\d+)?", authority):
        raise _refusal(authority, "would allow every host. Choose the network “public” for that.")
    try:
        rule = Rule.read(authority)
    except ValueError:
        # What follows the colon of a URL that was cut short may be the start of a password.
        shown = re.sub(r":(?!\d*$).*", ":…", authority) if SCHEME.match(word) else authority
        raise _refusal(
            shown,
            "is not a host. Write a name such as example.com or *.example.com, or an address, "
            "with an optional :port from 1 to 65535.",
        ) from None
    if rule.is_wildcard and "." not in rule.host and rule.host not in PRIVATE_DOMAINS:
        raise _refusal(
            str(rule), "covers a whole top-level domain. Name a domain, as in *.example.com."
        )
    return rule


def _authority_of(word: str) -> str:
    """The host and port of a URL. The rest is dropped, since any other part may hold a secret."""
    if clone_address := CLONE_ADDRESS.fullmatch(word):
        return clone_address[1]
    rest = word[scheme.end() :] if (scheme := SCHEME.match(word)) else word
    return re.split(r"[/?#]", rest, maxsplit=1)[0].rpartition("@")[2]


def _refusal(entry: str, cause: str) -> ValidationError:
    return ValidationError(f"“{shorten(one_line(entry), 100)}” {cause}")
