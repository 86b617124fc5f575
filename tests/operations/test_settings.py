"""docs/settings.md against the code, in both directions."""

import re
from pathlib import Path

from django.conf import settings

from foundry.settings.environment import ASKED_FOR

ROOT = Path(__file__).parents[2]


def documented():
    """Each name in a table's first column, with its row's default."""
    lines = (ROOT / "docs/settings.md").read_text().splitlines()
    rows = [line.split("|") for line in lines if line.startswith("| `")]
    return {name: row[-2].strip() for row in rows for name in re.findall(r"`(\w+)`", row[1])}


def test_the_reference_has_every_setting_and_no_other():
    assert set(documented()) == ASKED_FOR


def test_the_numbers_that_it_gives_are_the_defaults():
    numbers = {
        name: int(default.replace(",", ""))
        for name, default in documented().items()
        if re.fullmatch(r"[\d,]+", default)
    }
    assert numbers
    assert {name: getattr(settings, name) for name in numbers} == numbers
