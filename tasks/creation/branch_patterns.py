"""A repository's pattern for the names of its tasks' branches, such as agent/{user}/{slug}."""

import re

from django.core.exceptions import ValidationError
from django.utils import timezone
from django.utils.text import slugify

from githubdata.identity import login_of
from tasks.core.naming import SLUG_LENGTH, SUFFIX_LENGTH, slug_for, with_suffix
from tasks.creation.branch_names import LONGEST_NAME, branch_name_error, extract_name, quoted
from users.models import User

DEFAULT = "{slug}"
LONGEST_PATTERN = 150
USER_LENGTH = 39  # As a login on GitHub.
LONGEST_VALUES = {"slug": "s" * SLUG_LENGTH, "user": "u" * USER_LENGTH, "date": "2000-01-01"}

PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
# A title or a person's name could complete these to a folder ending in ".lock", which git refuses.
MAY_END_IN_LOCK = re.compile(r"\.(?:l|lo|loc)?\{(?:slug|user)\}(?:[ock]|\{\w+\})*/")


def clean_pattern(typed: str) -> str:
    """Normalizes a pattern, and refuses one that could give an invalid name. "" is the default."""
    pattern = PLACEHOLDER.sub(lambda found: f"{{{found[1].strip().lower()}}}", extract_name(typed))
    if not pattern:
        return ""
    # People type a prefix or a glob, as in a host's branch rules. {slug} completes it.
    if DEFAULT not in pattern:
        pattern = re.sub(r"\*+$|(?<=[/_-])$", DEFAULT, pattern, count=1)
    if len(pattern) > LONGEST_PATTERN:
        raise ValidationError(f"A pattern has at most {LONGEST_PATTERN} characters.")
    _check_placeholders(pattern)
    longest = f"{_fill(pattern, LONGEST_VALUES)}-{'x' * SUFFIX_LENGTH}"
    if len(longest.encode(errors="replace")) > LONGEST_NAME:
        raise ValidationError(f"That could give a name of over {LONGEST_NAME} bytes. Shorten it.")
    if pattern.endswith("/"):
        raise ValidationError("A pattern cannot end with “/”.")
    if MAY_END_IN_LOCK.search(pattern):
        raise ValidationError("That could give a folder that ends with “.lock”. Leave the dot out.")
    if error := branch_name_error(longest):
        raise ValidationError(f"That would not give valid branch names. {error}")
    return pattern


def generate_branch(pattern: str, description: str, *, by: User) -> str:
    pattern = pattern or DEFAULT
    values = {"slug": slug_for(description), "date": f"{timezone.now():%Y-%m-%d}"}
    if "{user}" in pattern:
        values["user"] = _handle_of(by)
    # Git hosts refuse names under refs/, and a title or a person's name could produce that.
    return with_suffix(re.sub("^refs/", "ref/", _fill(pattern, values)))


def example_of(pattern: str, *, by: User) -> str:
    name = generate_branch(pattern, "Fix the login redirect", by=by)
    # A fixed suffix keeps the example the same on every page load.
    return name[:-SUFFIX_LENGTH] + "k3x9mq"


def require_fit(name: str, pattern: str) -> None:
    """Refuses a chosen name that lacks the pattern's fixed parts. The suffix is optional."""
    fixed = PLACEHOLDER.split(pattern or DEFAULT)[::2]
    if not re.fullmatch(".+".join(map(re.escape, fixed)) + r"(-\w+)?", name):
        raise ValidationError(
            f"{quoted(name)} does not fit this repository’s pattern for branch names, {pattern}. "
            "Any text can stand for a part in braces."
        )


def fixed_folder(pattern: str) -> str:
    """The folder of all the pattern's names, such as agent for agent/{user}/{slug}, or ""."""
    return pattern.partition("{")[0].rpartition("/")[0]


def _check_placeholders(pattern: str) -> None:
    names = PLACEHOLDER.findall(pattern)
    if unknown := [name for name in names if name not in LONGEST_VALUES]:
        raise ValidationError(
            f"There is no placeholder {quoted(f'{{{unknown[0]}}}')}. "
            "Use {slug}, {user} or {date}. The random suffix is always added at the end."
        )
    if re.search("[{}]", PLACEHOLDER.sub("", pattern)):
        raise ValidationError("A brace has no partner. Write a placeholder as {slug}.")
    if len(set(names)) < len(names):
        raise ValidationError("Use each placeholder once at most.")
    if "slug" not in names:
        raise ValidationError("A pattern needs {slug}, for the words from the task’s title.")


def _fill(pattern: str, values: dict[str, str]) -> str:
    return PLACEHOLDER.sub(lambda found: values[found[1]], pattern)


def _handle_of(user: User) -> str:
    handle = slugify((login_of(user) or user.display_name).replace(".", " "))
    return handle[:USER_LENGTH].strip("-_") or f"user{user.pk}"
