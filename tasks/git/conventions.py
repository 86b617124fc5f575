"""Reads a repository's conventions for commit messages, and the files that await a commit."""

import codecs
import re
import secrets
from dataclasses import dataclass

from foundry.core.text import one_line
from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git.base_branch import BASE_REF
from tasks.git.commands import Git, object_id
from tasks.git.committing import TEMPORARY_MESSAGE
from tasks.git.encoding import decode, decode_path

TIMEOUT_SECONDS = 15
MOST_COMMITS = 200
PATHS_PER_COMMIT = 20
LONGEST_SUBJECT = 300
MOST_FILES = 3000
LISTING_LIMIT = 512 * 1024
FILE_LIMIT = 16 * 1024

BOT = re.compile(r"\[bot\]|\b(ro)?bot\b|dependabot|renovate|github-actions|semantic-release", re.I)
TEMPORARY_FILE = re.compile(rb"([A-Z])\0([^\0]+)\0")
STATUS = re.compile(rb"([ A-Z?]{2}) ([^\0]+)\0")

READ_CONVENTIONS = read_script(__file__, "read_conventions")


@dataclass(frozen=True)
class PastCommit:
    subject: str
    paths: list[str]


@dataclass(frozen=True)
class Conventions:
    history: list[PastCommit]  # the latest first, without merges and bots
    template: str
    linting: str  # the settings of commitlint or commitizen, as text


@dataclass(frozen=True)
class ChangedPath:
    path: str
    status: str  # "added", "modified", "deleted" or "renamed"
    old_path: str = ""


def read(shell: Shell, base_commit: str) -> tuple[Conventions, list[ChangedPath]]:
    """Reads the conventions and the files that await a commit message, in one round trip."""
    git, boundary = Git(shell, "read the repository's conventions"), secrets.token_hex()
    base = object_id(base_commit) if base_commit else BASE_REF
    arguments = [
        base,
        boundary,
        *map(str, (MOST_COMMITS, LISTING_LIMIT, FILE_LIMIT)),
        TEMPORARY_MESSAGE,
    ]
    command = ["bash", "--norc", "-c", READ_CONVENTIONS, "git", *arguments]
    output = git.checked(git.run(command, timeout=TIMEOUT_SECONDS, limit=5 * LISTING_LIMIT))
    try:
        subjects, paths, template, linting, saved, status, _ = output.split(boundary.encode())
    except ValueError as error:
        raise git.failure("Git's answer is not a list of commits.") from error
    conventions = Conventions(_history(subjects, paths), _text(template), _text(linting))
    states: dict[bytes, str] = {}
    for code, path in [*TEMPORARY_FILE.findall(saved), *STATUS.findall(status)][:MOST_FILES]:
        if path not in states or _status(code) != "modified":
            states[path] = _status(code)
    return conventions, [ChangedPath(decode_path(path), state) for path, state in states.items()]


def _history(subjects: bytes, paths: bytes) -> list[PastCommit]:
    # A commit with very many files can use up `LISTING_LIMIT`. Older commits then have no paths.
    listings = iter(paths.split(b"\0")[1:])
    history = []
    for record in subjects.split(b"\0")[:-1][:MOST_COMMITS]:
        author, _, subject = decode(record[: 4 * LONGEST_SUBJECT]).partition("\n")
        names = next(listings, b"").strip(b"\n").split(b"\n")[:PATHS_PER_COMMIT]
        if not BOT.search(author):
            touched = [decode_path(name[:LONGEST_SUBJECT]) for name in names if name]
            history.append(PastCommit(one_line(subject)[:LONGEST_SUBJECT], touched))
    return history


def _text(content: bytes) -> str:
    content = content[:FILE_LIMIT]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", "replace").encode()
    return decode(content.removeprefix(codecs.BOM_UTF8)).replace("\r", "\n")


def _status(code: bytes) -> str:
    if b"D" in code:
        return "deleted"
    return "added" if code[:1] in b"A?" or code == b" A" else "modified"
