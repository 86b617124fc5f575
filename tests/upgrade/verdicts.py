"""Reports all that an upgrade broke at once, and in full."""

import pytest


def expect_none(problems):
    __tracebackhide__ = True
    if problems := list(problems):
        pytest.fail("\n".join([f"{len(problems)} found:", *problems]), pytrace=False)


def losses(released, today, where):
    """Where today's JSON does not hold all of the released one. It may have more keys."""
    if isinstance(released, dict) and isinstance(today, dict):
        for key, value in released.items():
            if key in today:
                yield from losses(value, today[key], f"{where}.{key}")
            else:
                yield f"{where}.{key} is gone"
    elif isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        for index, (old, new) in enumerate(zip(released, today, strict=True)):
            yield from losses(old, new, f"{where}[{index}]")
    elif isinstance(today, str) and isinstance(released, dict):
        # `programs/rows.py` puts an error in the place of a table that it cannot read.
        yield f"{where}: {today}"
    elif released != today:
        yield f"{where} was {released!r:.300}, and is {today!r:.300}"


def lost_from_tables(released, today, part="rows"):
    """Both are dumps by `programs/rows.py`."""
    for label, table in released.items():
        yield from losses(table[part], today.get(label, {}).get(part), label)
