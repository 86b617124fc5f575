"""What is in the work tree and is not ignored, but cannot be part of a commit."""

from dataclasses import dataclass

from foundry.core.text import one_line, shorten
from sandboxes.scripts import read_script
from tasks.git import submodules
from tasks.git.commands import Git
from tasks.git.encoding import decode, decode_path

MOST_LEFT_OUT = 100
NESTED_REPOSITORY = "It is a git repository of its own. Remove its .git folder to include its files."

LIST_UNADDABLE = read_script(__file__, "list_unaddable")


@dataclass(frozen=True)
class LeftOut:
    """A path in the work tree that is not ignored, but that git cannot commit."""
    path: str
    reason: str


def not_added(git: Git) -> list[LeftOut]:
    found = dict.fromkeys(submodules.nested(git), NESTED_REPOSITORY)
    fields = git.script(LIST_UNADDABLE, str(MOST_LEFT_OUT)).split(b"\0")
    for path, said in zip(fields[::2], fields[1::2], strict=False):
        found[decode_path(path)] = _explain_add_error(decode(said))
    return [LeftOut(path, found[path]) for path in sorted(found)[:MOST_LEFT_OUT]]


def _explain_add_error(said: str) -> str:
    if "Permission denied" in said:
        return "The agent’s user may not read it."
    if "invalid path" in said.lower():
        return "Git does not allow this name."
    return f"Git said: {shorten(one_line(said), 200)}"
