"""Words for figures that may be unknown, or only a lower bound."""

from decimal import ROUND_DOWN, ROUND_HALF_UP, Decimal

CENT = Decimal("0.01")


def money(amount: Decimal | str | None, partial: bool = False) -> str:
    if amount is None:
        return "unknown"
    amount = Decimal(amount)
    if 0 < amount < CENT:
        return f"at least ${amount.normalize():f}" if partial else "under $0.01"
    cents = amount.quantize(CENT, ROUND_DOWN if partial else ROUND_HALF_UP)
    return f"{'at least ' * bool(partial)}${cents:,}"


def tokens(count: int | None, partial: bool = False) -> str:
    if count is None or (partial and not count):
        return "unknown"
    # Cut rather than rounded, so that a lower bound stays one.
    for size, unit in ((10**9, "B"), (10**6, "M"), (10**3, "k")):
        if count >= size:
            return f"{'at least ' * bool(partial)}{count * 10 // size / 10:,g}{unit}"
    return f"{'at least ' * bool(partial)}{count}"


def minutes(seconds: float) -> str:
    if 0 < seconds < 60:
        return "<1 min"
    hours, rest = divmod(int(seconds // 60), 60)
    return f"{hours:,} h {rest} min".removeprefix("0 h ") if rest or not hours else f"{hours:,} h"
