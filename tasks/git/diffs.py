"""Which files changed, and how."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sandboxes.shell import Shell
from tasks.git.base import BASE_REF, FORK_POINT, Base
from tasks.git.checkpoints import WRITE_TREE
from tasks.git.commands import Git, object_id
from tasks.git.encoding import decode, decode_path, join_paths, split_paths
from tasks.git.ignored import in_the_way_of_tree
from tasks.git.left_out import LeftOut, not_added
from tasks.git.unfinished import OPERATIONS, UNFINISHED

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

# Prints sections that end in the boundary $1: ids, entries, line counts and attributes.
COMPARE = """
boundary=$1 limit=$2
section() { head -c "$limit"; cat >/dev/null; printf %s "$boundary"; }
compare() { git diff-tree -r -z --ignore-submodules=none "$@" "$old" "$tree" --; }
echo "$old $tree $head" | section
compare --find-renames --raw | section
compare --find-renames --numstat | section
compare --name-only | git check-attr -z --stdin linguist-generated filter | section
"""

# Follows `COMPARE` with the state of the work tree: the base that Foundry last fetched, the one
# that the agent has, whether git complained, what is half done, and the paths that conflict.
STATE = f"""
git for-each-ref --format='%(objectname)' {BASE_REF} "refs/remotes/origin/$FOUNDRY_BASE"
printf %s "$boundary"
[ ! -s "$temp/complaints" ] || printf complained
printf %s "$boundary"
unfinished=$({UNFINISHED})
printf %s "$unfinished$boundary"
[ -z "$unfinished" ] ||
    GIT_INDEX_FILE=$private/../index git diff-files -z --name-only --diff-filter=U | head -c 100000
"""

# Blobs are compared by id, so no file name is ever an argument.
PATCH = """
empty=$(git hash-object -w /dev/null)
while IFS=, read -r old new; do
    git diff --text --no-color --no-ext-diff --no-textconv --unified=3 \\
        "${old:-$empty}" "${new:-$empty}" -- | { head -c "$2"; cat >/dev/null; }
    printf %s "$1"
done
"""

# Follows a snapshot, through whose index git also knows the untracked files.
RESTORE = """
git --literal-pathspecs restore --source="$1" --worktree --pathspec-from-file=- --pathspec-file-nul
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
    # The rest is only known of the work tree.
    left_out: list[LeftOut] = field(default_factory=list)
    unfinished: str = ""  # "merge", "rebase" or the like
    conflicts: list[str] = field(default_factory=list)
    fetched_base: str = ""  # the base branch's commit, as Foundry last brought it in
    agents_base: str = ""  # and as the sandbox's `origin` has it, which the agent can move


def changes(shell: Shell, base: Base | str) -> Changes:
    """The work tree against the point where its own work starts. Usually one round trip."""
    git = Base.of(base).tell(Git(shell, "list the changes"))
    found, state = _compare(git, FORK_POINT + WRITE_TREE + COMPARE + STATE)
    if len(state) != 4:
        raise git.failure("Git's answer is not a list of changes.")
    bases, complained, unfinished, conflicts = state
    tips = [object_id(line) for line in bases.split()]
    found = replace(
        found,
        unfinished=OPERATIONS.get(unfinished, ""),
        conflicts=split_paths(conflicts),
        fetched_base=tips[0] if len(tips) == 2 else "",
        agents_base=tips[-1] if tips else "",
    )
    links = {file.path for file in found.files if (file.old_mode, file.new_mode) == ("", SUBMODULE)}
    if not (complained or links):
        return found
    # A snapshot holds a nested repository as a link to its commit, but no push does.
    left_out = not_added(git)
    links &= {each.path for each in left_out}
    files = [file for file in found.files if file.path not in links]
    return replace(found, files=files, left_out=left_out)


def changes_between(shell: Shell, old_tree: str, new_tree: str) -> Changes:
    """Either may be a commit, and the old one "" for no files at all."""
    git = Git(shell, "list the changes")
    trees = object_id(old_tree or git.tree_of("")), object_id(new_tree)
    return _compare(git, f"old=$3 tree=$4 head={COMPARE}", *trees)[0]


def differing_paths(git: Git, old: str, new: str) -> list[str]:
    """Between two commits or trees, where "" is the empty tree. A rename counts as two paths."""
    options = ["-r", "-z", "--name-only", "--ignore-submodules=none"]
    return split_paths(git("diff-tree", *options, old or git.tree_of(""), new, "--"))


def _compare(git: Git, source: str, *arguments: str) -> tuple[Changes, list[bytes]]:
    """Also returns the sections that follow those of `COMPARE`."""
    boundary = secrets.token_hex()
    output = git.script(source, boundary, str(LISTING_LIMIT), *arguments)
    try:
        ids, listing, numbers, attributes, *rest = output.split(boundary.encode())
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
    return Changes(old, new, files, truncated, head[0] if head else ""), rest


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


def revert_file(shell: Shell, base: Base | str, path: str) -> list[str]:
    """Put one of the changed files back as it is on the base, undoing its rename too.

    Returns the paths that it wrote or removed: none if the file has no changes.
    """
    current = changes(shell, base)
    git = Git(shell, "revert the file")
    file = next((file for file in current.files if file.path == path), None)
    if file is None:
        return []
    if SUBMODULE in (file.old_mode, file.new_mode):
        raise git.failure("It is a repository of its own. Ask the agent to put it back.")
    if {file.path, file.old_path} & set(in_the_way_of_tree(git, current.old)):
        raise git.failure(
            "That would overwrite files that git ignores, which Undo could not bring back. "
            "Ask the agent to move them away."
        )
    paths = list(dict.fromkeys([file.path, file.old_path]))
    git.script(WRITE_TREE + RESTORE, current.old, stdin=join_paths(paths))
    return paths
