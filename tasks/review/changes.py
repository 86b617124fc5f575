"""The list of changed files, of a whole task, one turn or a merge, and what is said about each."""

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
from tasks.workspace.checkpoints import LOST, forget_lost_checkpoints, has_lost_checkpoints

LARGE = 500
MOST_TURNS = 100
KINDS = {SYMLINK: "a symbolic link", SUBMODULE: "a submodule"}


def changes_of(task: Task, turn: Turn | None) -> git.Changes | None:
    """None until the task's files were first looked at. Only a turn's list needs the sandbox."""
    if turn is None:
        stored = Changeset.objects.filter(task=task).defer("commits").first()
        return changes_from(stored) if stored else None
    found: git.Changes | None = cache.get(key := f"review:turn:{turn.pk}")
    if found is None:
        try:
            with reading(task) as shell:
                found = git.changes_between(shell, turn.tree_before, turn.tree_after)
        except Unreadable as problem:
            # A loss that nothing has noted yet would show as git's "bad object".
            if problem.state == "failed":
                forget_lost_checkpoints(task)
                require_checkpoints(turn)
            raise
        cache.set(key, found, timeout=60 * 60)
    return found


def changes_from(stored: FileList) -> git.Changes:
    files = [git.FileChange(**file) for file in stored.files]
    return git.Changes(stored.old, stored.new, files, stored.truncated, head="")


def turn_with_checkpoints(task: Task, turn_id: UUID) -> Turn | None:
    if turn := checkpointed_turns(task).filter(pk=turn_id).first():
        return turn
    if turn := Turn.objects.filter(session__task=task, pk=turn_id).only("pk").first():
        require_checkpoints(turn)
    return None


def require_checkpoints(turn: Turn) -> None:
    if has_lost_checkpoints(turn):
        raise Unreadable(f"This turn’s changes can no longer be shown. {LOST}", "gone")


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
    # The commit or the merge that it is a part of.
    within: str = ""
    viewed: bool = False

    @property
    def id(self) -> str:
        return element_id(self.turn.pk if self.turn else self.within or None, self.change.path)

    @property
    def is_current(self) -> bool:
        """Whether it is the work tree's, and not a thing of the past."""
        return not (self.turn or self.within)

    @property
    def query(self) -> str:
        """Names its diff by content, so that it is fetched again only when it is another."""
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
    def held(self) -> str:
        """Why its diff waits to be asked for."""
        if self.change.binary:
            return ""
        if self.change.status == "deleted":
            return "This file was deleted."
        if self.change.generated:
            return "This file is generated."
        return f"This diff is large: {self.lines:,} lines." if self.lines > LARGE else ""

    @property
    def revertible(self) -> bool:
        return self.is_current and SUBMODULE not in (self.change.old_mode, self.change.new_mode)

    @property
    def editable(self) -> bool:
        """As far as the list can tell. The editor says what else keeps it from opening."""
        return (
            self.is_current and self.change.new_mode not in ("", *KINDS) and not self.change.binary
        )

    @property
    def remarks(self) -> str:
        """What its lines do not show."""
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
