"""Reads the files that say how a project is set up, from a commit in a sandbox, in one command."""

import codecs
import json
import re
import tomllib
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from foundry.core.text import shorten
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError, Shell
from sandboxes.wrapped import brief

MOST_FILES = 150
LARGEST_FILE = 128 * 1024
# Of all files together, because a web request may be waiting for them to be parsed.
MOST_TEXT = 1024 * 1024
START_BYTES = 4096
MOST_KEY_PARTS = 20
MOST_NOTES = 20
LONGEST_PATH = 200
TIMEOUT_SECONDS = 15

READ_PROJECT = read_script(__file__, "read_project")
OF_A_PROJECT = "|".join(
    [
        r"package(-lock)?\.json|npm-shrinkwrap\.json|pnpm-(lock|workspace)\.yaml|bun\.lockb?",
        r"(yarn|uv|poetry|pdm|Pipfile|Cargo|Gemfile|composer)\.lock|\.yarnrc\.yml",
        r"pyproject\.toml|(setup|manage|conftest)\.py|pytest\.ini|Pipfile",
        r"([a-z]+[-_])?requirements[^/]*\.txt|requirements/[^/]+\.txt",
        r"go\.mod|Cargo\.toml|Gemfile|composer\.json|\.rspec",
        r"\.?mise\.toml|\.tool-versions|\.nvmrc|\.(node|python|ruby)-version",
        r"\.env\.(example|sample|template)",
    ]
)
OF_THE_ROOT = (
    r"\.pre-commit-config\.yaml|\.husky/[^/]+|\.config/mise\.toml"
    r"|\.devcontainer\.json|\.devcontainer/([^/]+/)?devcontainer\.json"
)
FOLDER = "[^/.][^/]*/"
# In this order, so that the limit on files cuts the deepest ones.
WANTED = [
    f"{OF_A_PROJECT}|{OF_THE_ROOT}",
    f"{FOLDER}({OF_A_PROJECT})",
    f"({FOLDER}){{1,3}}settings(/(base|common|dev|development|local))?\\.py",
    f"{FOLDER}{FOLDER}({OF_A_PROJECT})",
]
# Folders whose projects are not the repository's own.
SKIPPED = (
    "(.*/)?(node_modules|vendor|third[-_]party|examples?|samples?|demos?|docs?|tests?|testdata|e2e"
    "|_*fixtures?_*|templates?|benchmarks?|playgrounds?)/"
)

# Each pattern also ends at the end of the text, so that a broken file takes linear time.
STRING = r'("(?:\\.?|[^"\\])*"?)'
COMMENT = re.compile(rf"{STRING}|//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
TRAILING_COMMA = re.compile(rf"{STRING}|,(?=\s*[\]}}])", re.DOTALL)
# tomllib takes quadratic time over the parts of a key. A key begins a line or follows `[{,`.
KEY_PART = r"""(?:[\w-]+|"(?:\\.|[^"\\\n])*"|'[^'\n]*')"""
DEEP_KEY = re.compile(
    rf"(?:^|[\[{{,])(?:[ \t]*{KEY_PART}[ \t]*\.){{{MOST_KEY_PARTS}}}", re.MULTILINE
)

Table = dict[str, Any]


@dataclass
class Files:
    """A project's files by path. It remembers which were used, and which could not be read."""

    contents: dict[str, bytes]
    # The paths of which `contents` has only the start.
    cut: set[str] = field(default_factory=set)
    has_postgresql: bool = True
    used: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _texts: dict[str, str] = field(default_factory=dict)
    _tables: dict[str, Table] = field(default_factory=dict)
    _room: int = MOST_TEXT

    def __contains__(self, path: str) -> bool:
        return path in self.contents

    def use(self, *paths: str) -> str:
        """Return the first of the paths that exists, or "", and count it as a source."""
        found = next((path for path in paths if path in self), "")
        if found and found not in self.used:
            self.used.append(found)
        return found

    def note(self, text: str) -> None:
        if len(self.notes) < MOST_NOTES and text not in self.notes:
            self.notes.append(text)

    def text(self, path: str) -> str:
        """Return "" for a file that is missing, or for which there is no room left."""
        if path not in self._texts:
            if len(content := self.contents.get(path, b"")) > self._room:
                self.note(f"Only the first {MOST_TEXT >> 20} MB of project files were read.")
                return ""
            self._room -= len(content)
            self._texts[path] = _decoded(content)
        return self._texts[path]

    def start(self, path: str) -> str:
        return _decoded(self.contents.get(path, b"")[:START_BYTES])

    def lines(self, path: str) -> list[str]:
        """The lines that say something, without comments and the spaces around them."""
        bare = (line.partition("#")[0].strip() for line in self.text(path).split("\n"))
        return list(filter(None, bare))

    def json(self, path: str) -> Table:
        return self._parsed(path, "JSON", _json_with_comments)

    def toml(self, path: str) -> Table:
        return self._parsed(path, "TOML", tomllib.loads)

    def _parsed(self, path: str, language: str, parse: Callable[[str], object]) -> Table:
        if path in self and path not in self._tables:
            self._tables[path] = self._parse(path, language, parse)
        return self._tables.get(path, {})

    def _parse(self, path: str, language: str, parse: Callable[[str], object]) -> Table:
        if path in self.cut:
            self.note(f"{path} was not read, because it is over {LARGEST_FILE // 1024} KB.")
            return {}
        text = self.text(path)
        if path not in self._texts:
            return {}
        if language == "TOML" and DEEP_KEY.search(text):
            self.note(f"{path} was not read, because a key has more than {MOST_KEY_PARTS} parts.")
            return {}
        try:
            value = parse(text)
        except (ValueError, RecursionError) as error:
            cause = "It is nested too deeply" if isinstance(error, RecursionError) else str(error)
            cause = shorten(cause, 150)
            self.note(f"{path} was not read, because it is not valid {language}. {cause}.")
            return {}
        if not isinstance(value, dict):
            self.note(f"{path} was not read, because it does not hold an object.")
        return table(value)


def read_files(shell: Shell, commit: str) -> Files:
    """Read git's objects and not the work tree, which an agent may be changing."""
    arguments = [commit, str(MOST_FILES), str(LARGEST_FILE), SKIPPED, *WANTED]
    argv = ["bash", "--norc", "-c", READ_PROJECT, "read", *arguments]
    result = shell.run(
        argv, env={"LC_ALL": "C"}, timeout=TIMEOUT_SECONDS, limit=MOST_FILES * (LARGEST_FILE + 5000)
    )
    if not result.stdout:
        raise SandboxError(f"The project’s files could not be read. {brief(result.stderr)}")
    first, _, rest = result.stdout.partition(b"\n")
    files, at = Files({}, has_postgresql=first == b"postgresql"), 0
    heading = re.compile(rb"(\d{1,15})\t([^\n]+)\n")
    for _count in range(MOST_FILES):
        if not (found := heading.match(rest, at)):
            return files
        size, path = int(found[1]), found[2].decode(errors="surrogateescape")
        at = found.end() + min(size, LARGEST_FILE)
        if len(path) <= LONGEST_PATH and is_showable(path):
            files.contents[path] = rest[found.end() : at]
            files.cut |= {path} if size > LARGEST_FILE else set()
    files.note(f"Only the first {MOST_FILES} project files were read.")
    return files


def is_showable(text: str) -> bool:
    """Whether a page shows the text as bash reads it: no control or direction characters."""
    return "\ufffd" not in text and not any(
        unicodedata.category(each) in ("Cc", "Cf", "Cs", "Zl", "Zp")
        for each in set(text) - {"\n", "\t"}
    )


def table(value: object, *keys: str) -> Table:
    """The table below `keys`. It is empty if a file has something else in that place."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, dict) else {}


def string(value: object) -> str:
    return value.strip() if isinstance(value, str) else ""


def strings(value: object) -> list[str]:
    return [each for each in value if isinstance(each, str)] if isinstance(value, list) else []


def _decoded(content: bytes) -> str:
    # PowerShell's `pip freeze >requirements.txt` writes UTF-16.
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    return re.sub(r"\r\n?", "\n", text)


def _json_with_comments(text: str) -> object:
    # Line breaks are kept, so that an error names the right line.
    text = COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n") or " ", text)
    return json.loads(TRAILING_COMMA.sub(lambda found: found[1] or "", text), strict=False)
