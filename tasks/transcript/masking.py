"""Keeps a task's secrets out of what people and Foundry itself write into its transcript."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from foundry.core.errors import USER_ERRORS
from foundry.core.secrets import unseal
from organizations.models import Repository
from organizations.selectors import model_keys
from sandboxes.masking import SECRET, SHORTEST_SECRET, Mask
from tasks.models import Session, Task, Turn

# These are masked as they are read from the agent, where a stream may cut a secret in two.
# Any other kind is masked here, also one that is added later.
FROM_THE_AGENT = {
    "agent_text",
    "thinking",
    "tool_call",
    "tool_output",
    "plan",
    "permission",
    "question",
}
# Ids, and words that code compares.
VERBATIM = {"request", "undo", "outcome", "status", "side", "blob", "media_type", "author", "usage"}


def mask_of(task: Task) -> Mask:
    return mask_for(task.repository)


def mask_for(repository: Repository) -> Mask:
    """A secret that can no longer be unsealed must not stop a turn from ending."""
    secrets, keys = [], []
    for variable in repository.variables.filter(secret=True):
        with suppress(*USER_ERRORS):
            secrets.append(unseal(variable.sealed_value))
    with suppress(*USER_ERRORS):
        keys = [each.key for each in model_keys(repository.organization)]
    return Mask(secrets, keys=keys)


def with_masked_text(task: Task, turns: Iterable[Turn]) -> list[Turn]:
    """To be shown, not saved: a turn holds its message as the agent got it."""
    if shown := list(turns):
        mask = mask_of(task)
        for turn in shown:
            turn.text = mask(turn.text)
    return shown


def masked_items(
    session: Session, items: Iterable[tuple[str, dict[str, Any]]]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """The secrets are read only when needed, so an agent's stream costs no query."""
    mask = None
    for kind, data in items:
        if kind in FROM_THE_AGENT:
            yield kind, data
        else:
            mask = mask or mask_of(session.task)
            yield kind, _masked(data, mask)


def _masked(value: Any, mask: Mask) -> Any:
    if isinstance(value, dict):
        return {
            name: item if name in VERBATIM else _masked(item, mask) for name, item in value.items()
        }
    if isinstance(value, list):
        return [_masked(item, mask) for item in value]
    if not isinstance(value, str):
        return value
    if not value.endswith("…"):
        return mask(value)
    # It was shortened, perhaps in the middle of a secret.
    whole, begun = mask.split(value[:-1])
    return f"{whole}{SECRET if len(begun) >= SHORTEST_SECRET else begun}…"
