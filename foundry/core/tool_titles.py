"""Builds a title for a tool call or a permission request that names the files involved."""

from collections.abc import Mapping
from posixpath import basename
from typing import Any

MOST_NAMED = 3
# About as many characters as fit on one line of a phone.
LONGEST_PATH = 32


def files_of(call: Mapping[str, Any]) -> list[str]:
    edited = (diff["path"] for diff in call.get("diffs", []))
    return list(dict.fromkeys([*edited, *call.get("paths", [])]))


def headline(call: Mapping[str, Any]) -> str:
    """Return the agent's title, with long paths shortened and unmentioned files appended."""
    title: str = call.get("title", "")
    if title == call.get("input"):
        return title  # a command must be shown exactly as it runs
    unnamed = []
    for path in files_of(call):
        short = path if len(path) <= LONGEST_PATH or "/" not in path else f"…/{basename(path)}"
        if path in title:
            title = title.replace(path, short)
        elif (start := _start_of_cut(title, path)) is not None:
            title = title[:start] + short
        else:
            unnamed.append(short)
    more = f" and {len(unnamed) - MOST_NAMED} more" if len(unnamed) > MOST_NAMED else ""
    return f"{title}: {', '.join(unnamed[:MOST_NAMED])}{more}" if unnamed else title


def _start_of_cut(title: str, path: str) -> int | None:
    """Return where the path starts, if the title was cut off in the middle of the path."""
    start = title.find(path[:LONGEST_PATH])
    is_cut = start >= 0 and title.endswith("…") and path.startswith(title[start:-1])
    return start if is_cut else None
