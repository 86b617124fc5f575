"""All of a change as one patch, for whoever wants it outside the browser."""

from sandboxes.shell import Shell
from tasks.git.commands import Git, object_id

LARGEST_PATCH = 16 * 1024 * 1024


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
