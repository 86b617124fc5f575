"""A task's title and branch name, made from its description."""

import re
import unicodedata

from django.core.exceptions import ValidationError
from django.utils.crypto import get_random_string
from django.utils.text import slugify

from foundry.core.text import one_line, shorten, strip_ansi
from tasks.git.ref_names import BRANCH_LENGTH, is_branch_name

TITLE_LENGTH = 72
SLUG_LENGTH = 32
# No vowels, so that a suffix never spells a word.
SUFFIX_ALPHABET = "bcdfghjkmnpqrstvwxz23456789"
SUFFIX_LENGTH = 6

MARKDOWN_LEAD = re.compile(r"^(?:(?:#{1,6}|[-*+>]|\d+[.)]|\[[ x]\]) |```\w*$)+")
CONTROL = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u202a-\u202e\u2066-\u2069\ufeff]")
FILLER = {"a", "an", "the", "please"}


def title_for(description: str) -> str:
    lines = (CONTROL.sub("", line) for line in strip_ansi(description).splitlines())
    texts = (MARKDOWN_LEAD.sub("", one_line(line)) for line in lines)
    title = next(filter(None, texts), "Untitled task")
    if len(title) <= TITLE_LENGTH:
        return title
    whole_words = title[:TITLE_LENGTH].rpartition(" ")[0].rstrip(",.;: ")
    if len(whole_words) > TITLE_LENGTH // 2:
        return f"{whole_words}…"
    return shorten(title, TITLE_LENGTH)


def branch_for(description: str) -> str:
    """The name holds no "/", which git refuses when a branch is named like the part before it."""
    return with_suffix(slug_for(description))


def slug_for(description: str) -> str:
    title = unicodedata.normalize("NFC", title_for(description)).casefold()
    words = slugify(re.sub(r"[^\w'’]|_", " ", title)).split("-")
    slug = "-".join(word for word in words if word not in FILLER)
    if len(slug) > SLUG_LENGTH:
        slug = slug[: SLUG_LENGTH + 1].rsplit("-", 1)[0][:SLUG_LENGTH]
    return slug or "task"


def with_suffix(name: str) -> str:
    return f"{name}-{get_random_string(SUFFIX_LENGTH, SUFFIX_ALPHABET)}"


def clean_branch_name(text: str) -> str:
    """Return the branch that a person typed or pasted, or "" if they left it blank."""
    name = text.strip(" \t\r\n\xa0\u200b\ufeff").removeprefix("refs/heads/")
    if len(name) > BRANCH_LENGTH:
        raise ValidationError(f"A branch name can have at most {BRANCH_LENGTH} characters.")
    if name and not is_branch_name(name):
        raise ValidationError(
            f"“{one_line(name)}” is not a valid branch name. "
            "Enter a branch of the repository, such as main or release/2.x."
        )
    return name
