"""Which files changed, and how."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from sandboxes.shell import Shell
from tasks.git.commands import Git, branch_name, object_id
from tasks.git.encoding import decode, decode_path, join_paths
from tasks.git.ignored import in_the_way_of_tree
from tasks.git.snapshots import MERGE_BASE, SNAPSHOT

FILE_LIMIT = 3000
LISTING_LIMIT = 4 * 1024 * 1024
PATCH_LIMIT = 512 * 1024
PATCHES_PER_COMMAND = 50
# The last line of a patch that was cut. In a unified diff, a backslash starts a remark.
PATCH_CUT = f"\\ The rest is left out: this diff is over {PATCH_LIMIT // 1024} KB.\n"

SUBMODULE = "160000"
STATUSES = {b"A": "added", b"D": "deleted", b"R": "renamed"}
GENERATED = re.compile(
    r"(^|/)(package-lock\.json|npm-shrinkwrap\.json|pnpm-lock\.yaml|packages\.lock\.json|go\.sum"
    r"|Package\.resolved)$|\.(lock|lockb|lockfile|min\.js|min\.css|js\.map|css\.map)$"
)
ENTRY = re.compile(
    rb":(?P<old_mode>\d{6}) (?P<new_mode>\d{6}) (?P<old_blob>\w+) (?P<new_blob>\w+) "
    rb"(?:(?P<renamed>R)\d+\0(?P<old_path>[^\0]+)|(?P<status>[A-Z]))\0(?P<path>[^\0]+)\0"
)
COUNTS = re.compile(rb"(\d{1,9}|-)\t(\d{1,9}|-)\t(?:\0[^\0]+\0)?([^\0]+)\0")
ATTRIBUTES = re.compile(rb"([^\0]+)\0linguist-generated\0([^\0]*)\0[^\0]+\0filter\0([^\0]*)\0")

# Prints sections that end in the boundary $2: ids, entries, line counts and attributes.
COMPARE = """
boundary=$2 limit=$3
section() { head -c "$limit"; cat >/dev/null; printf %s "$boundary"; }
compare() { git diff-tree -r -z --ignore-submodules=none "$@" "$old" "$tree"; }
echo "$old $tree $head" | section
compare --find-renames --raw | section
compare --find-renames --numstat | section
compare --name-only | git check-attr -z --stdin linguist-generated filter | section
"""

# Blobs are compared by id, so no file name is ever an argument.
PATCH = """
empty=$(git hash-object -w /dev/null)
while IFS=, read -r old new; do
    git diff --text --no-color --no-ext-diff --no-textconv --unified=3 \\
        "${old:-$empty}" "${new:-$empty}" | { head -c "$2"; cat >/dev/null; }
    printf %s "$1"
done
"""


@dataclass(frozen=True)
class FileChange:
    """The modes and blobs of a side on which the file does not exist are ""."""

    path: str
    old_path: str  # differs from `path` only in a rename
    status: str  # "added", "modified", "deleted" or "renamed"
    additions: int
    deletions: int
    binary: bool
    old_mode: str
    new_mode: str
    old_blob: str
    new_blob: str
    generated: bool


@dataclass(frozen=True)
class Changes:
    old: str
    new: str
    files: list[FileChange]
    truncated: bool
    head: str  # "" before the first commit, and between two trees


def changes(shell: Shell, base: str) -> Changes:
    """The work tree against its merge base with the branch `base`, in one round trip."""
    return _compare(shell, MERGE_BASE + SNAPSHOT, branch_name(base))


def changes_between(shell: Shell, old_tree: str, new_tree: str) -> Changes:
    trees = f"{object_id(old_tree)} {object_id(new_tree)}"
    return _compare(shell, 'read -r old tree head <<<"$1"', trees)


def _compare(shell: Shell, prelude: str, argument: str) -> Changes:
    git, boundary = Git(shell, "list the changes"), secrets.token_hex()
    output = git.script(prelude + COMPARE, argument, boundary, str(LISTING_LIMIT))
    try:
        ids, listing, numbers, attributes, _ = output.split(boundary.encode())
        old, new, *head = map(object_id, ids.split())
    except ValueError as error:
        raise git.failure("Git's answer is not a list of changes.") from error
    counts = {path: (added, deleted) for added, deleted, path in COUNTS.findall(numbers)}
    marks = {path: (generated, by) for path, generated, by in ATTRIBUTES.findall(attributes)}
    entries = list(ENTRY.finditer(listing))
    files = [
        _file(
            entry, *counts.get(entry["path"], (b"0", b"0")), *marks.get(entry["path"], (b"", b""))
        )
        for entry in entries[:FILE_LIMIT]
    ]
    truncated = len(entries) > FILE_LIMIT or len(listing) >= LISTING_LIMIT
    return Changes(old, new, files, truncated, head[0] if head else "")


def _file(
    entry: re.Match[bytes], added: bytes, deleted: bytes, generated: bytes, filtered_by: bytes
) -> FileChange:
    path = decode_path(entry["path"])
    binary = b"-" in (added, deleted) or filtered_by == b"lfs"
    existed, exists = entry["old_mode"] != b"000000", entry["new_mode"] != b"000000"
    return FileChange(
        path=path,
        old_path=decode_path(entry["old_path"] or entry["path"]),
        status=STATUSES.get(entry["renamed"] or entry["status"], "modified"),
        additions=0 if binary else int(added),
        deletions=0 if binary else int(deleted),
        binary=binary,
        old_mode=entry["old_mode"].decode() if existed else "",
        new_mode=entry["new_mode"].decode() if exists else "",
        old_blob=object_id(entry["old_blob"]) if existed else "",
        new_blob=object_id(entry["new_blob"]) if exists else "",
        generated=generated in (b"set", b"true")
        or (generated not in (b"unset", b"false") and bool(GENERATED.search(path))),
    )


def patches(shell: Shell, files: Sequence[FileChange]) -> dict[str, str]:
    """Each file's unified diff from its first `@@` line on; "" if it has no lines to show.

    One that is over `PATCH_LIMIT` ends in `PATCH_CUT`.
    """
    git, boundary = Git(shell, "read the diff"), secrets.token_hex()
    found, readable = {}, []
    for file in files:
        found[file.path] = ""
        if SUBMODULE in (file.old_mode, file.new_mode):
            found[file.path] = _submodule_patch(file)
        elif not file.binary and file.old_blob != file.new_blob:
            readable.append(file)
    for start in range(0, len(readable), PATCHES_PER_COMMAND):
        batch = readable[start : start + PATCHES_PER_COMMAND]
        pairs = "".join(
            ",".join(blob and object_id(blob) for blob in (file.old_blob, file.new_blob)) + "\n"
            for file in batch
        )
        output = git.script(PATCH, boundary, str(PATCH_LIMIT + 1), stdin=pairs.encode())
        for file, patch in zip(batch, output.split(boundary.encode()), strict=False):
            found[file.path] = _hunks(patch)
    return found


def _hunks(patch: bytes) -> str:
    cut = len(patch) > PATCH_LIMIT
    if cut:
        patch = patch[: patch.rfind(b"\n", 0, PATCH_LIMIT) + 1]
    _, opening, rest = patch.partition(b"\n@@ ")
    return decode(opening[1:] + rest) + (PATCH_CUT if cut else "")


def _submodule_patch(file: FileChange) -> str:
    old, new = ("1" if blob else "0,0" for blob in (file.old_blob, file.new_blob))
    sides = (("-", file.old_blob), ("+", file.new_blob))
    lines = [f"{sign}Subproject commit {commit}\n" for sign, commit in sides if commit]
    return f"@@ -{old} +{new} @@\n{''.join(lines)}"


def revert_file(shell: Shell, base: str, path: str) -> None:
    """Put one of the changed files back as it is at the merge base, undoing its rename too."""
    current = changes(shell, base)
    git = Git(shell, "revert the file")
    file = next((file for file in current.files if file.path == path), None)
    if file is None:
        return
    if SUBMODULE in (file.old_mode, file.new_mode):
        raise git.failure("It is a repository of its own. Ask the agent to put it back.")
    if {file.path, file.old_path} & set(in_the_way_of_tree(git, current.old)):
        raise git.failure(
            "That would overwrite files that git ignores, which Undo could not bring back. "
            "Ask the agent to move them away."
        )
    restore = (
        'git --literal-pathspecs restore --source="$1" --worktree '
        "--pathspec-from-file=- --pathspec-file-nul"
    )
    git.script(SNAPSHOT + restore, current.old, stdin=join_paths([file.path, file.old_path]))
