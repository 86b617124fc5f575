"""The items in the lists of a `Changeset` and a `LastMerge`.

Each is the stored form of a dataclass in `tasks.git`, and has the same fields.
"""

from foundry.core.shapes import Shape


class StoredFile(Shape):
    """A `FileChange`. The mode and the blob are "" on a side where the file does not exist."""

    path: str
    old_path: str
    status: str
    additions: int
    deletions: int
    binary: bool
    old_mode: str
    new_mode: str
    old_blob: str
    new_blob: str
    generated: bool


class StoredLeftOut(Shape):
    """A `LeftOut`: a path that git cannot add."""

    path: str
    reason: str


class StoredCommit(Shape):
    """A `ListedCommit`: one of the task's own commits."""

    sha: str = ""
    tree: str = ""
    parent: str = ""
    subject: str = ""
    body: str = ""
    author: str = ""
    author_name: str = ""
    at: str = ""  # not a datetime, because git accepts dates that Python does not
    is_merge: bool = False
    pushed: bool = False
