"""Refuses a model call once its account's budget is used, whether or not Foundry is running."""

import asyncio
from contextlib import suppress

from sandboxes.gateway.grants import Budget
from sandboxes.gateway.journal import Journal

# An estimate may be too high. So before it refuses a call, Foundry gets this long to price it.
PATIENCE_SECONDS = 3.0


class Budgets:
    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self._known: dict[str, tuple[int, Budget | None]] = {}
        self._changed = asyncio.Event()

    def set(self, account: str, budget: Budget | None, as_of: int) -> None:
        if as_of >= self.as_of(account):
            self._known[account] = as_of, budget
            self.look_again()

    def as_of(self, account: str) -> int:
        return self._known.get(account, (0, None))[0]

    def look_again(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def refusal(self, account: str) -> str:
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_SECONDS):
                while (budget := self._used_up(account)) and budget.left > 0:
                    await self._changed.wait()
        budget = self._used_up(account)
        return budget.refusal if budget else ""

    def _used_up(self, account: str) -> Budget | None:
        if (budget := self._known.get(account, (0, None))[1]) is None:
            return None
        spent = sum(
            (call["input"] - call["cached"]) * budget.input_price
            + call["cached"] * budget.cached_price
            + call["output"] * budget.output_price
            for call in self.journal.calls_of(account)
        )
        return budget if spent >= budget.left else None
