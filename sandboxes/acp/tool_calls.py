"""Turns an agent's reports on a tool call into what is new about it."""

import json
import posixpath
import zlib
from collections.abc import Iterator

from sandboxes.acp.values import AgentEvent, Json
from sandboxes.agents.untrusted import (
    MOST_ITEMS,
    amount,
    dig,
    identifier,
    items,
    label,
    shallow,
    text,
)

LONGEST_INPUT = 20_000
LARGEST_DIFFS = 100_000
LARGEST_KEPT_DIFFS = 20_000
LONGEST_OUTPUT = 16_000_000
LONGEST_PIECE = 64_000
TAIL = 80

STATUSES = {"pending": "pending", "in_progress": "running", "completed": "done", "failed": "failed"}
TOOLS = {kind: kind for kind in ("read", "edit", "execute", "search", "fetch", "think")}
TOOLS |= {"delete": "edit", "move": "edit"}


def pieces(whole: str) -> Iterator[str]:
    return (whole[start : start + LONGEST_PIECE] for start in range(0, len(whole), LONGEST_PIECE))


def describe(report: object, workspace: str) -> Json:
    """Those fields of a `tool_call` happening that this report gives."""
    kind = label(dig(report, "kind"))
    diffs = read_diffs(report, workspace)
    places = items(dig(report, "locations")) + items(dig(report, "content"))
    paths = (relative(dig(place, "path"), workspace) for place in places)
    fields = {
        "title": label(dig(report, "title")).replace(f"{workspace}/", ""),
        "status": STATUSES.get(label(dig(report, "status"))),
        "tool": kind and TOOLS.get(kind, "other"),
        "paths": [path for path in dict.fromkeys(paths) if path not in ("", ".")],
        "input": "" if diffs else read_input(dig(report, "rawInput")),
        "diffs": diffs,
    }
    return {name: value for name, value in fields.items() if value}


def relative(path: object, workspace: str) -> str:
    if not (given := text(path, 1000)):
        return ""
    return f"{posixpath.normpath(given)}/".removeprefix(f"{workspace}/").rstrip("/")


def read_input(arguments: object) -> str:
    if not isinstance(arguments, dict):
        return text(arguments, LONGEST_INPUT)
    if isinstance(command := arguments.get("command"), str):
        return text(command, LONGEST_INPUT)
    shown = {name: value for name, value in arguments.items() if name != "cwd"}
    return text(json.dumps(shallow(shown), ensure_ascii=False), LONGEST_INPUT) if shown else ""


def read_diffs(report: object, workspace: str) -> list[Json]:
    """A diff that does not fit is left out, because part of one would mislead."""
    diffs, room = [], LARGEST_DIFFS
    for part in items(dig(report, "content")):
        if dig(part, "type") == "diff" and (path := relative(dig(part, "path"), workspace)):
            old, new = (text(dig(part, side), room + 1) for side in ("oldText", "newText"))
            if len(old) + len(new) <= room:
                room -= len(old) + len(new)
                diffs.append({"path": path, "old": old, "new": new})
    return diffs


class Calls:
    """`known` is a note on each unfinished call, small enough to be saved with every batch."""

    def __init__(self, known: dict[str, Json], workspace: str, *, keep_diffs: bool) -> None:
        self.known, self.workspace, self.keep_diffs = known, workspace, keep_diffs

    def update(self, report: object) -> Iterator[AgentEvent]:
        if not (call := identifier(dig(report, "toolCallId"))):
            return
        fields = describe(report, self.workspace)
        if is_new := call not in self.known:
            if dig(report, "sessionUpdate") != "tool_call" or len(self.known) >= MOST_ITEMS:
                return
            self.known[call] = {"told": {}, "length": 0, "tail": ""}
            fields = {"title": "Tool", "status": "pending", "tool": "other"} | fields
        note = self.known[call]
        if finished := fields.get("status") in ("done", "failed"):
            del self.known[call]
        if finished and amount(dig(report, "rawOutput", "metadata", "exit")):
            fields["status"] = "failed"  # OpenCode calls a command completed whatever its code
        if self.keep_diffs and 0 < len(str(fields.get("diffs", ""))) < LARGEST_KEPT_DIFFS:
            note["diffs"] = fields["diffs"]
        sums = {name: zlib.crc32(json.dumps(value).encode()) for name, value in fields.items()}
        news = {name: fields[name] for name in fields if note["told"].get(name) != sums[name]}
        note["told"] |= sums
        change = [AgentEvent("tool_call", {"call": call, **news})] if news else []
        output = [
            AgentEvent("tool_output", {"call": call, "text": piece})
            for piece in pieces(new_output(report, note))
        ]
        yield from output + change if finished and not is_new else change + output

    def diffs_of(self, call: str) -> list[Json]:
        return items(dig(self.known, call, "diffs"))

    def close(self, status: str) -> Iterator[AgentEvent]:
        for call in self.known:
            yield AgentEvent("tool_call", {"call": call, "status": status})
        self.known.clear()


def new_output(report: object, note: Json) -> str:
    if note["length"] > LONGEST_OUTPUT:
        return ""
    delta = text(dig(report, "_meta", "terminal_output_delta", "data"), LONGEST_OUTPUT)
    added = delta or unseen(snapshot(report), note["length"], note["tail"])
    note["length"] += len(added)
    note["tail"] = (note["tail"] + added)[-TAIL:]
    return f"{added}\n[The rest is left out.]\n" if note["length"] > LONGEST_OUTPUT else added


def snapshot(report: object) -> str:
    """All of the output so far, from an agent that repeats it in each report."""
    if not dig(report, "status"):  # Claude Code describes a call in the same field
        return ""
    parts = (dig(part, "content", "text") for part in items(dig(report, "content")))
    return "\n".join(unfenced(text(part, LONGEST_OUTPUT)) for part in parts if part)


def unfenced(output: str) -> str:
    first, _, rest = output.partition("\n")
    body, _, last = rest.rstrip("\n").rpartition("\n")
    is_fence = len(last) >= 3 and not last.strip("`") and first.startswith(last)
    return body if is_fence else output


def unseen(whole: str, length: int, tail: str) -> str:
    if whole[:length].endswith(tail) and len(whole) >= length:
        return whole[length:]
    # The agent keeps only the end of a long output, so look for where the last piece ended.
    _, found, rest = whole.rpartition(tail)
    return rest if found or not whole else f"\n{whole}"
