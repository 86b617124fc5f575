"""Lists changed files and those that git cannot commit, reads patches, and reverts a file."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from foundry.core.text import one_line, shorten
from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git import submodules
from tasks.git.base_branch import Base
from tasks.git.commands import Git, object_id
from tasks.git.conflicts import OPERATIONS
from tasks.git.encoding import decode, decode_path, join_paths, split_paths
from tasks.git.ignored_files import in_the_way_of_tree

FILE_LIMIT = 3000
LISTING_LIMIT = 4 * 1024 * 1024
PATCH_LIMIT = 512 * 1024
PATCHES_PER_COMMAND = 50
MOST_LEFT_OUT = 100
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

LIST_CHANGES = read_script(__file__, "list_changes")
COMPARE_TREES = read_script(__file__, "compare_trees")
PATCH = read_script(__file__, "print_patches")
PATCH_AND_BLOBS = read_script(__file__, "print_patch_and_blobs")
RESTORE = read_script(__file__, "restore_paths")
LIST_UNADDABLE = read_script(__file__, "list_unaddable")

NESTED_REPOSITORY = (
    "It is a git repository of its own. Remove its .git folder to include its files."
)


@dataclass(frozen=True)
class FileChange:
    """One changed file. The mode and the blob are "" on a side where the file does not exist."""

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
class LeftOut:
    """A path in the work tree that is not ignored, but that git cannot commit."""

    path: str
    reason: str


@dataclass(frozen=True)
class Changes:
    old: str
    new: str
    files: list[FileChange]
    truncated: bool
    head: str  # "" before the first commit, and between two trees
    # The fields below are set only when the work tree is compared.
    left_out: list[LeftOut] = field(default_factory=list)
    unfinished: str = ""  # "merge", "rebase" or the like
    conflicts: list[str] = field(default_factory=list)
    fetched_base: str = ""  # the base branch's commit when Foundry last fetched it
    agents_base: str = ""  # the sandbox's `origin/<base>`, which the agent can move


def changes(shell: Shell, base: Base | str) -> Changes:
    """Compares the work tree with the fork point. This usually takes one round trip."""
    git = Base.of(base).apply_to(Git(shell, "list the changes"))
    found, state = _compare(git, LIST_CHANGES)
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
    # `write_tree` records a nested repository as a gitlink, but a push leaves it out.
    left_out = not_added(git)
    links &= {each.path for each in left_out}
    files = [file for file in found.files if file.path not in links]
    return replace(found, files=files, left_out=left_out)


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


def changes_between(shell: Shell, old_tree: str, new_tree: str) -> Changes:
    """Compares two trees or commits. `old_tree` may be "" for no files."""
    git = Git(shell, "list the changes")
    trees = object_id(old_tree or git.tree_of("")), object_id(new_tree)
    return _compare(git, COMPARE_TREES, *trees)[0]


def differing_paths(git: Git, old: str, new: str) -> list[str]:
    """The paths that differ between two commits or trees. A rename counts as two paths.

    `old` may be "" for the empty tree.
    """
    options = ["-r", "-z", "--name-only", "--ignore-submodules=none"]
    return split_paths(git("diff-tree", *options, old or git.tree_of(""), new, "--"))


def _compare(git: Git, source: str, *arguments: str) -> tuple[Changes, list[bytes]]:
    """Runs a script that sources compare.sh. Returns the changes and any further sections."""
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
    """Each file's unified diff from its first `@@` line on, or "" if it has no lines to show.

    A diff over `PATCH_LIMIT` is cut, and ends in `PATCH_CUT`.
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


def patch_and_blobs(
    shell: Shell, file: FileChange, *, old_limit: int, new_limit: int
) -> tuple[str, bytes, bytes]:
    """The patch of a text file that has two versions, and the start of each, in one round trip."""
    git, boundary = Git(shell, "read the diff"), secrets.token_hex()
    old, new = object_id(file.old_blob), object_id(file.new_blob)
    limits = map(str, (PATCH_LIMIT + 1, old_limit, new_limit))
    output = git.script(
        PATCH_AND_BLOBS, boundary, *limits, old, new, stdin=f"{old},{new}\n".encode()
    )
    try:
        patch, before, after = output.split(boundary.encode())
    except ValueError as error:
        raise git.failure("Git's answer is not a diff.") from error
    return _hunks(patch), before[:old_limit], after[:new_limit]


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
    """Restores a changed file from the fork point, and undoes its rename.

    Returns the paths that it wrote or removed, which are none if the file has no changes.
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
    git.script(RESTORE, current.old, stdin=join_paths(paths))
    return paths
