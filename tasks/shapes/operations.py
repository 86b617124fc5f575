"""The arguments and the result that all kinds of operation share. A kind's module adds its own."""

from operator import not_
from typing import Annotated, Self

from pydantic import ConfigDict, Field

from foundry.core.shapes import JsonObject, Shape

# Annotates a field whose key is stored only while it has a value.
UNLESS_EMPTY = Field(exclude_if=not_)


class OperationArguments(Shape):
    """What an operation was requested with."""

    model_config = ConfigDict(validate_by_name=True)

    # The id of a turn. The operation waits for that turn, and is deleted unless the turn succeeds.
    after_turn: str = ""
    # Foundry archives the task because its pull request was merged or closed.
    pull_ended: Annotated[bool, Field(alias="release")] = False
    # Foundry rebuilds the sandbox because somebody wants to read the files.
    for_reader: bool = False

    def repeat_options(self) -> JsonObject:
        """The keyword arguments with which the kind's `repeat_with` requests the same again."""
        return {}


class CommitArguments(OperationArguments):
    """For the kinds that commit. Without a message, the commit gets the proposed one."""

    message: Annotated[str, UNLESS_EMPTY] = ""
    hooks: Annotated[bool, UNLESS_EMPTY] = False


class OperationResult(Shape):
    """An operation's progress while it runs, and its outcome once it has ended."""

    model_config = ConfigDict(validate_by_name=True)

    # Progress, which the outcome replaces.
    step: str = ""
    wait_reason: Annotated[str, Field(alias="waits")] = ""
    waited_seconds: Annotated[int | float, Field(alias="waited")] = 0
    # The commit that is being pushed, so that a retry recognizes its own push.
    sending: str = ""
    # The id of a request that GitHub has accepted and is still carrying out.
    github_request: Annotated[str, Field(alias="request")] = ""

    # Success.
    summary: str = ""
    warnings: list[str] = []
    commit: str = ""
    # A note for the agent's next prompt, in each open session.
    agent_note: Annotated[str, Field(alias="news")] = ""
    # The audit action, where it differs from that of the kind.
    audited_as: str = ""

    # Failure. The error is stored in `Operation.error`, and not here.
    error: str = ""
    # There was nothing to do, or the person has to confirm. The task does not show as failed.
    is_harmless: bool = False
    # An `Operation.NextStep`. Each of the three fields after it implies one.
    next_step: str = ""
    conflicts: list[str] | None = None
    needs_push: bool = False
    needs_sync: bool = False
    # Where a hook or the server refused: the error without their output, and that output.
    reason: str | None = None
    output: str | None = None

    # The commit and the files that the remote branch has. An operation that fails may set them too.
    known_commit: str = ""
    pushed_tree: str | None = None

    # For Undo: the files before and after, and which to restore if not all.
    tree_before: str = ""
    tree_after: str = ""
    paths: list[str] | None = None
    # `tree_before` was removed, because the sandbox that had that checkpoint is gone.
    checkpoint_lost: bool = False

    def without_checkpoint(self) -> Self:
        """A copy that has no `tree_before`, and says that the checkpoint was lost."""
        kept = self.model_dump(exclude_unset=True, by_alias=True, exclude={"tree_before"})
        return self.load(kept).replace(checkpoint_lost=True)

    def __or__(self, other: "OperationResult") -> Self:
        """A copy in which the fields that `other` has set take precedence, as with dicts."""
        return self.load(self.dump() | other.dump())
