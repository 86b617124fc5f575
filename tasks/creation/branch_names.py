"""Cleans and validates the name of a new branch, without looking at the repository."""

import re
import unicodedata

from django.core.exceptions import ValidationError

from foundry.core.text import one_line, shorten
from tasks.git.ref_names import NOT_A_BRANCH

# GitHub allows 255 bytes for the whole ref. With ".lock" the name still fits in a file name.
LONGEST_NAME = 255 - len("refs/heads/")
LONGEST_PASTE = 1_000

PADDING = " \t\r\n\xa0\u200b\ufeff"
# Issue trackers offer the whole command to copy.
COMMAND = re.compile(r"^(?:\$ )?git (?:checkout -b|switch (?:-c|--create)|branch) +", re.I)
QUOTED = re.compile(r"[\"'`“‘](.+)[\"'`”’]", re.DOTALL)
REF_PREFIX = re.compile(r"^(?:refs/heads/|(?:(?:refs/)?remotes/)?origin/)")
OBJECT_ID = re.compile("[0-9a-f]{40}|[0-9a-f]{64}", re.I)


def extract_name(typed: str) -> str:
    """Extracts the name from typed or pasted text, such as a command or a quoted ref."""
    if len(typed) > LONGEST_PASTE:
        raise ValidationError(f"A branch name has at most {LONGEST_NAME} bytes.")
    name = COMMAND.sub("", typed.strip(PADDING))
    if found := QUOTED.fullmatch(name):
        name = found[1].strip(PADDING)
    return unicodedata.normalize("NFC", REF_PREFIX.sub("", name) or name)


def clean_new_branch(typed: str) -> str:
    """The validated name, or "" if it was left blank."""
    if (name := extract_name(typed)) and (error := branch_name_error(name)):
        raise ValidationError(f"{quoted(name)} cannot be a branch’s name. {error}")
    return name


def branch_name_error(name: str) -> str:
    """Why git or a git host would refuse to create this branch, or ""."""
    if odd := next((letter for letter in name if not letter.isprintable()), ""):
        return f"It holds an invisible character, U+{ord(odd):04X}."
    if found := NOT_A_BRANCH.search(name):
        return _explain_git_rule(found)
    if (size := len(name.encode())) > LONGEST_NAME:
        return f"It has {size} bytes, and git hosts take {LONGEST_NAME}."
    if OBJECT_ID.fullmatch(name):
        return "It looks like a commit’s id, which git hosts refuse."
    if name.startswith("refs/"):
        return "Git hosts refuse one that begins with “refs/”."
    if name.startswith("HEAD/"):
        return "Clones cannot fetch one that begins with “HEAD/”."
    return ""


def quoted(text: str) -> str:
    return f"“{shorten(one_line(''.join(filter(str.isprintable, text))), 80)}”"


def _explain_git_rule(found: re.Match[str]) -> str:
    part = found[0]
    if part == " ":
        return "Git allows no spaces in one. Use hyphens."
    if part in ("@", "HEAD"):
        return "Git keeps that word for itself."
    if part.startswith(".lock"):
        return "Git does not let one, or a folder in it, end with “.lock”."
    if part in ("-", "/", "."):
        return f"Git does not let one {'end' if found.start() else 'begin'} with “{part}”."
    return f"Git allows no “{part}” in one."
