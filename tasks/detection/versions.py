"""Suggests the tool versions that mise's, asdf's, nvm's, pyenv's and rbenv's files ask for."""

import re
from collections.abc import Iterator

from foundry.core.text import shorten
from tasks.detection.draft import Draft
from tasks.detection.files import Files, string, table

MOST_TOOLS = 20
SINGLE_TOOL_FILES = {
    ".nvmrc": "node",
    ".node-version": "node",
    ".python-version": "python",
    ".ruby-version": "ruby",
}
ALIASES = {"nodejs": "node", "golang": "go"}
VERSION_ALIASES = {"lts/*": "lts", "node": "latest", "stable": "latest"}
VERSION_COMMANDS = {
    "python": "python3 --version",
    "go": "go version",
    "rust": "rustc --version",
}
# Only these are asked for their version, so that no file can name a program to run.
ANSWER_TO_VERSION = {"node", "ruby", "php", "java", "bun", "deno", "pnpm", "yarn", "uv", "poetry"}
TOOL = re.compile(r"[a-z0-9][\w:/@.-]{0,99}", re.ASCII)
VERSION = re.compile(r"\w[\w.+/-]{0,59}", re.ASCII)


def suggest_versions(draft: Draft, folders: list[str]) -> None:
    """A tool has one version in a sandbox, so the first file that names it decides."""
    for folder in dict.fromkeys(["", *folders]):
        for path, name, asked in _wanted(draft.files, folder):
            tool = ALIASES.get(name, name)
            version = re.sub(r"^(v|ruby-)(?=\d)|\.x$", "", asked)
            version = VERSION_ALIASES.get(version, version)
            if tool in draft.pinned or version == "system":
                continue
            if not (TOOL.fullmatch(tool) and VERSION.fullmatch(version)):
                said = ascii(shorten(f"{name} {asked}".strip(), 60))
                draft.files.note(f"{path} asks for {said}, which is not a tool and its version.")
            elif len(draft.pinned) >= MOST_TOOLS:
                draft.files.note(f"Only the versions of {MOST_TOOLS} tools are suggested.")
            else:
                draft.files.use(path)
                draft.pinned.add(tool)
                draft.purposes.append(f"Uses {tool} {version}")
                draft.need(use_version(draft, tool, version))


def use_version(draft: Draft, tool: str, version: str) -> str:
    asking = f"{tool} --version" if tool in ANSWER_TO_VERSION else VERSION_COMMANDS.get(tool, "")
    return draft.call("use_version", tool, version, *asking.split())


def _wanted(files: Files, folder: str) -> Iterator[tuple[str, str, str]]:
    """Yield a file's path, a tool and its version, in mise's order of precedence."""
    for name in ("mise.toml", ".mise.toml", ".config/mise.toml"):
        for tool, value in table(files.toml(folder + name), "tools").items():
            first = value[0] if isinstance(value, list) and value else value
            version = first.get("version") if isinstance(first, dict) else first
            # Python refuses to print a number of thousands of digits.
            is_number = type(version) is int and abs(version) < 10**9
            yield folder + name, tool, str(version) if is_number else string(version)
    for line in files.lines(path := f"{folder}.tool-versions"):
        tool, version, *_ = [*line.split(), ""]
        yield path, tool, version
    for name, tool in SINGLE_TOOL_FILES.items():
        for line in files.lines(folder + name)[:1]:
            # pyenv takes several versions on a line.
            yield folder + name, tool, line.split()[0] if tool == "python" else line
