"""Writes changes in git's patch format, for use outside the browser."""

import re

from sandboxes.shell import Shell
from tasks.git.commands import Git, object_id
from tasks.git.diffs import FileChange

LARGEST_PATCH = 16 * 1024 * 1024
NEEDS_QUOTES = re.compile(r'[\x00-\x1f\x7f"\\]')
ESCAPES = dict(zip('\a\b\t\n\v\f\r"\\', 'abtnvfr"\\', strict=True))


def whole_patch(shell: Shell, old: str, new: str, *, binary: bool) -> bytes:
    git = Git(shell, "read the diff")
    options = ["-r", "--binary" if binary else "--patch", "--find-renames", "--no-color"]
    options += ["--no-ext-diff", "--no-textconv", "--ignore-submodules=none"]
    result = git.attempt(
        *("-c", "core.quotePath=false", "diff-tree", *options, object_id(old), object_id(new)),
        limit=LARGEST_PATCH,
    )
    if result.truncated:
        raise git.failure(f"It is over {LARGEST_PATCH >> 20} MB. Push the branch and fetch it.")
    return git.checked(result)


def file_patch(file: FileChange, hunks: str) -> str:
    """Puts git's header before a file's stored hunks. This works without a sandbox."""
    old, new = _quoted(f"a/{file.old_path}"), _quoted(f"b/{file.path}")
    lines = [f"diff --git {old} {new}"]
    if not file.old_mode:
        old = "/dev/null"
        lines.append(f"new file mode {file.new_mode}")
    elif not file.new_mode:
        new = "/dev/null"
        lines.append(f"deleted file mode {file.old_mode}")
    elif file.old_mode != file.new_mode:
        lines += [f"old mode {file.old_mode}", f"new mode {file.new_mode}"]
    if file.old_path != file.path:
        lines += [f"rename from {_quoted(file.old_path)}", f"rename to {_quoted(file.path)}"]
    if file.old_blob != file.new_blob:
        mode = f" {file.new_mode}" if file.old_mode == file.new_mode else ""
        lines.append(f"index {file.old_blob:0<7.7}..{file.new_blob:0<7.7}{mode}")
        if file.binary:
            lines.append(f"Binary files {old} and {new} differ")
    if hunks:
        # The tab shows where a name with spaces ends.
        lines += [f"--- {old}" + "\t" * (" " in old), f"+++ {new}" + "\t" * (" " in new)]
    return "".join(f"{line}\n" for line in lines) + hunks


def _quoted(path: str) -> str:
    escaped = NEEDS_QUOTES.sub(lambda m: "\\" + ESCAPES.get(m[0], f"{ord(m[0]):03o}"), path)
    return path if escaped == path else f'"{escaped}"'
