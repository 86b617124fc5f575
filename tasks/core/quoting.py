"""Quotes untrusted text in a message to the agent."""

from foundry.core.text import shorten

LONGEST_LINE = 2_000


def quoted(text: str) -> str:
    """Prefix every line, after any kind of line break, so that no text can end the quotation."""
    return "\n".join(f"> {line}".rstrip() for line in text.strip().splitlines())


def last_lines(lines: list[str], remaining: int) -> list[str]:
    """As many of the last lines as fit in `remaining` characters, and at least one."""
    kept: list[str] = []
    for line in reversed(lines):
        line = shorten(line, LONGEST_LINE)
        if (remaining := remaining - len(line) - 1) < 0 and kept:
            break
        kept.append(line)
    return kept[::-1]
