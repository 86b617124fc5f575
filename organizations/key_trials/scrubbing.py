"""Takes a key's secrets out of what its provider said, since errors often quote the request."""

import html
import json
import re
from urllib.parse import quote, urlsplit

from foundry.core.text import one_line, shorten, storable
from organizations.selectors import ModelKey

HIDDEN = "[hidden]"
LONGEST_MESSAGE = 500
# A shorter secret is hidden only as a whole word, because it occurs inside others by chance.
SHORTEST_ANYWHERE = 8
# OpenAI quotes both ends of a key, with stars between them.
STARRED = r"(?<![\w*-])[\w-]*+\*{3,}+[\w-]*"


def scrub(text: str, key: ModelKey) -> str:
    """Return one line of at most `LONGEST_MESSAGE` characters."""
    secrets = {key.key, *key.headers.values()}
    # The credential in `Bearer abc` may come back alone.
    secrets |= {word for each in secrets for word in each.split() if len(word) >= SHORTEST_ANYWHERE}
    if key.source == "server":
        # An organization's admins may test this key, but may not see its URL.
        url = urlsplit(key.base_url)
        secrets |= {url.hostname or "", url.path.removesuffix("/v1").strip("/")}
    spellings = {form for each in secrets if each for form in _spellings(each)}
    patterns = [_pattern(each) for each in sorted(spellings, key=len, reverse=True)]
    hidden = re.sub("|".join([*patterns, STARRED]), HIDDEN, one_line(storable(text)))
    return shorten(hidden, LONGEST_MESSAGE)


def _spellings(secret: str) -> set[str]:
    in_json = json.dumps(secret)[1:-1]
    forms = {secret, in_json, in_json.replace("/", r"\/"), html.escape(secret), quote(secret, "")}
    return set(map(one_line, forms))


def _pattern(secret: str) -> str:
    escaped = re.escape(secret)
    return escaped if len(secret) >= SHORTEST_ANYWHERE else rf"(?<!\w){escaped}(?!\w)"
