"""What is in the work tree and is not ignored, but cannot be part of a commit."""

from dataclasses import dataclass

from foundry.core.text import one_line, shorten
from tasks.git import submodules
from tasks.git.checkpoints import WRITE_TREE
from tasks.git.commands import Git
from tasks.git.encoding import decode, decode_path

MOST_LISTED = 100
NESTED = "It is a git repository of its own. Remove its .git folder to include its files."

# Follows a snapshot. Prints paths, each with git's complaint about it.
REFUSED = """
git ls-files -z --modified --others --exclude-standard 2>"$temp/warnings" >"$temp/paths"
left=$1
while ((left)) && IFS= read -rd '' path; do
    [[ $path != */ ]] || continue
    said=$(git --literal-pathspecs add --sparse -- "$path" 2>&1 </dev/null) && continue
    printf '%s\\0%s\\0' "$path" "${said%%$'\\n'*}"
    left=$((left - 1))
done <"$temp/paths"
sed -n "s/^warning: could not open directory '\\(.*\\)\\/': \\(.*\\)$/\\1\\n\\2/p" \\
    "$temp/warnings" | tr '\\n' '\\0'
"""


@dataclass(frozen=True)
class LeftOut:
    path: str
    reason: str


def not_added(git: Git) -> list[LeftOut]:
    found = dict.fromkeys(submodules.nested(git), NESTED)
    fields = git.script(WRITE_TREE + REFUSED, str(MOST_LISTED)).split(b"\0")
    for path, said in zip(fields[::2], fields[1::2], strict=False):
        found[decode_path(path)] = _reason(decode(said))
    return [LeftOut(path, found[path]) for path in sorted(found)[:MOST_LISTED]]


def _reason(said: str) -> str:
    if "Permission denied" in said:
        return "The agent’s user may not read it."
    if "invalid path" in said.lower():
        return "Git does not allow this name."
    return f"Git said: {shorten(one_line(said), 200)}"
