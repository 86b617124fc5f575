"""Masks a task's secrets in the events that people and Foundry itself write."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from django.db.models import Value

from foundry.core.errors import USER_ERRORS
from foundry.core.secrets import unseal
from organizations.models import Repository
from organizations.selectors import model_keys
from sandboxes.masking import SECRET, SHORTEST_SECRET, Mask
from tasks.core.exports import Exports
from tasks.models import Session, Task, TaskSandbox, Turn

# `sandboxes.acp.masking` masks these kinds, because a stream can split a secret. Every other kind
# is masked here, so a new kind is safe by default.
FROM_THE_AGENT = {
    "agent_text",
    "thinking",
    "tool_call",
    "tool_output",
    "plan",
    "permission",
    "question",
}
# These keys hold ids or words that code compares, and are never masked.
VERBATIM = {"request", "undo", "outcome", "status", "side", "blob", "media_type", "author", "usage"}


def mask_of(task: Task) -> Mask:
    """Return the repository's mask, which here also covers secrets that the setup script made."""
    return mask_for(task.repository, task)


def mask_for(repository: Repository, task: Task | None = None) -> Mask:
    """Return a mask for the repository's secrets and its organization's model keys.

    A secret that cannot be unsealed is skipped, so that a turn can still end.
    """
    secrets: list[str] = []
    keys = []
    rows = repository.variables.filter(secret=True).order_by().values_list("sealed_value", "name")
    if task:
        # One query reads both. Exports have no name.
        links = TaskSandbox.objects.filter(task=task.pk, active=True).order_by()
        rows = rows.union(links.values_list("sandbox__sealed_exports", Value("")), all=True)
    for sealed, name in rows:
        with suppress(*USER_ERRORS):
            secrets += [unseal(sealed)] if name else Exports.unseal(sealed).secrets.values()
    with suppress(*USER_ERRORS):
        keys = [each.key for each in model_keys(repository.organization)]
    return Mask(secrets, keys=keys)


def with_masked_text(task: Task, turns: Iterable[Turn]) -> list[Turn]:
    """Mask the turns' text for display. Do not save them: the agent needs the real text."""
    if shown := list(turns):
        mask = mask_of(task)
        for turn in shown:
            turn.text = mask(turn.text)
    return shown


def masked_items(
    session: Session, items: Iterable[tuple[str, dict[str, Any]]]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Mask events. The secrets are read only when there is text that could hold one."""
    mask = None

    def read_mask() -> Mask:
        nonlocal mask
        mask = mask or mask_of(session.task)
        return mask

    for kind, data in items:
        yield kind, data if kind in FROM_THE_AGENT else _masked(data, read_mask)


def _masked(value: Any, read_mask: Callable[[], Mask]) -> Any:
    if isinstance(value, dict):
        return {
            name: item if name in VERBATIM else _masked(item, read_mask)
            for name, item in value.items()
        }
    if isinstance(value, list):
        return [_masked(item, read_mask) for item in value]
    if not isinstance(value, str) or len(value) < SHORTEST_SECRET:
        return value
    mask = read_mask()
    if not value.endswith("…"):
        return mask(value)
    # The text was shortened, perhaps in the middle of a secret.
    whole, begun = mask.split(value[:-1])
    return f"{whole}{SECRET if len(begun) >= SHORTEST_SECRET else begun}…"
