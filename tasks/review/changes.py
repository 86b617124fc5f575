"""Lists the changed files of a task, a turn or a merge, and describes each for the pane."""

from dataclasses import dataclass
from hashlib import sha256
from urllib.parse import urlencode
from uuid import UUID

from django.core.cache import cache
from django.db.models import F, QuerySet

from tasks import git
from tasks.git.files import EXECUTABLE, SUBMODULE, SYMLINK
from tasks.models import Changeset, Task, Turn
from tasks.models.tasks import FileList
from tasks.review.blobs import image_format
from tasks.review.sandbox import Unreadable, reading
from tasks.workspace.changes import files_of
from tasks.workspace.checkpoints import (
    CHECKPOINTS_LOST,
    forget_lost_checkpoints,
    has_lost_checkpoints,
)

LARGE_DIFF_LINES = 500
MOST_TURNS = 100
KINDS = {SYMLINK: "a symbolic link", SUBMODULE: "a submodule"}


def changes_of(task: Task, turn: Turn | None) -> git.Changes | None:
    """Return the changes of a turn, or of the whole task if `turn` is None.

    The task's changes are stored, and are None before the first refresh. A turn's changes need the
    sandbox.
    """
    if turn is None:
        stored = Changeset.objects.filter(task=task).defer("commits").first()
        return changes_from(stored) if stored else None
    found: git.Changes | None = cache.get(key := f"review:turn:{turn.pk}")
    if found is None:
        try:
            with reading(task) as shell:
                found = git.changes_between(shell, turn.tree_before, turn.tree_after)
        except Unreadable as problem:
            # If the checkpoint is lost but not yet marked so, git only says "bad object".
            if problem.state == "failed":
                forget_lost_checkpoints(task)
                require_checkpoints(turn)
            raise
        cache.set(key, found, timeout=60 * 60)
    return found


def changes_from(stored: FileList) -> git.Changes:
    return git.Changes(stored.old, stored.new, files_of(stored), stored.truncated, head="")


def turn_with_checkpoints(task: Task, turn_id: UUID) -> Turn | None:
    if turn := checkpointed_turns(task).filter(pk=turn_id).first():
        return turn
    if turn := Turn.objects.filter(session__task=task, pk=turn_id).only("pk").first():
        require_checkpoints(turn)
    return None


def require_checkpoints(turn: Turn) -> None:
    if has_lost_checkpoints(turn):
        raise Unreadable(f"This turn’s changes can no longer be shown. {CHECKPOINTS_LOST}", "gone")


def checkpointed_turns(task: Task) -> QuerySet[Turn]:
    turns = Turn.objects.filter(session__task=task).select_related("session")
    fields = ("text", "ended_at", "tree_before", "tree_after", "session__title")
    return turns.exclude(tree_before="").exclude(tree_after="").only(*fields)


def turns_with_changes(task: Task) -> QuerySet[Turn]:
    turns = checkpointed_turns(task).exclude(tree_before=F("tree_after"))
    return turns.order_by("-started_at")[:MOST_TURNS]


def element_id(*names: object) -> str:
    return f"file-{sha256(repr(names).encode()).hexdigest()[:16]}"


@dataclass(frozen=True)
class ChangedFile:
    change: git.FileChange
    turn: Turn | None
    # The id of the commit or the merge that the change belongs to.
    within: str = ""
    viewed: bool = False

    @property
    def id(self) -> str:
        return element_id(self.turn.pk if self.turn else self.within or None, self.change.path)

    @property
    def is_current(self) -> bool:
        """Whether the change is in the work tree, and not that of a turn, a commit or a merge."""
        return not (self.turn or self.within)

    @property
    def query(self) -> str:
        """The query string of the diff, or "". It names blobs, so it changes only with the diff."""
        change = self.change
        if SUBMODULE in (change.old_mode, change.new_mode) or change.old_blob == change.new_blob:
            return ""
        if not (self.lines or (change.binary and image_format(change.path))):
            return ""
        names = ("path", "old_path", "old_blob", "new_blob", "old_mode", "new_mode", "binary")
        return urlencode({name: getattr(change, name) for name in names})

    @property
    def lines(self) -> int:
        return self.change.additions + self.change.deletions

    @property
    def collapse_reason(self) -> str:
        """Why the diff is collapsed until the user requests it, or ""."""
        if self.change.binary:
            return ""
        if self.change.status == "deleted":
            return "This file was deleted."
        if self.change.generated:
            return "This file is generated."
        return f"This diff is large: {self.lines:,} lines." if self.lines > LARGE_DIFF_LINES else ""

    @property
    def revertible(self) -> bool:
        return self.is_current and SUBMODULE not in (self.change.old_mode, self.change.new_mode)

    @property
    def editable(self) -> bool:
        """Whether to offer the editor. The editor makes further checks when it opens."""
        return (
            self.is_current and self.change.new_mode not in ("", *KINDS) and not self.change.binary
        )

    @property
    def remarks(self) -> str:
        """Describes what the diff's lines do not show, such as a rename or a change of mode."""
        change = self.change
        remarks = [self._nature()]
        if change.status == "renamed":
            same = ", with the same content" if change.old_blob == change.new_blob else ""
            remarks.insert(0, f"Renamed from {change.old_path}{same}.")
        if change.new_mode == EXECUTABLE != change.old_mode:
            remarks.append("Made executable." if change.old_mode else "Executable.")
        elif (change.old_mode, change.new_mode) == (EXECUTABLE, "100644"):
            remarks.append("No longer executable.")
        return " ".join(filter(None, remarks))

    def _nature(self) -> str:
        change = self.change
        old, new = (KINDS.get(mode, "a file") for mode in (change.old_mode, change.new_mode))
        verb = {"added": "added", "deleted": "deleted"}.get(change.status, "changed")
        if change.old_mode and change.new_mode and old != new:
            return f"Changed from {old} to {new}."
        if change.old_blob == change.new_blob:
            return ""
        if change.old_mode == change.new_mode == SUBMODULE:
            return f"Submodule moved from commit {change.old_blob[:7]} to {change.new_blob[:7]}."
        if SUBMODULE in (change.old_mode, change.new_mode):
            return f"Submodule {verb}, at commit {(change.old_blob or change.new_blob)[:7]}."
        if SYMLINK in (change.old_mode, change.new_mode):
            return f"Symbolic link {verb}. Its one line is where it points."
        if change.binary:
            return "" if image_format(change.path) else f"Binary file {verb}."
        return "" if self.lines else f"Empty file {verb}."
