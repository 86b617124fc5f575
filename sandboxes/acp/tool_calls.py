"""Turns an agent's reports on a tool call into events that hold only what changed."""

import json
import posixpath
import zlib
from collections.abc import Iterator

from sandboxes.acp.messages import LARGEST_DIFFS, LONGEST_OUTPUT, ToolCall
from sandboxes.acp.values import AgentEvent, Json
from sandboxes.agents.untrusted import (
    MOST_ITEMS,
    accepts_json,
    dig,
    items,
    shallow,
    text,
)

LONGEST_INPUT = 20_000
LARGEST_KEPT_DIFFS = 20_000
LONGEST_PIECE = 64_000
TAIL_CHARACTERS = 80

STATUSES = {"pending": "pending", "in_progress": "running", "completed": "done", "failed": "failed"}
TOOLS = {kind: kind for kind in ("read", "edit", "execute", "search", "fetch", "think")}
TOOLS |= {"delete": "edit", "move": "edit"}


def pieces(whole: str) -> Iterator[str]:
    return (whole[start : start + LONGEST_PIECE] for start in range(0, len(whole), LONGEST_PIECE))


@accepts_json
def describe(report: ToolCall, workspace: str) -> Json:
    """Return the fields of a `tool_call` event that this report has a value for."""
    diffs = read_diffs(report, workspace)
    paths = (relative(place.path, workspace) for place in [*report.locations, *report.content])
    fields = {
        "title": report.title.replace(f"{workspace}/", ""),
        "status": STATUSES.get(report.status),
        "tool": report.kind and TOOLS.get(report.kind, "other"),
        "paths": [path for path in dict.fromkeys(paths) if path not in ("", ".")],
        "input": "" if diffs else read_input(report.arguments),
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


@accepts_json
def read_diffs(report: ToolCall, workspace: str) -> list[Json]:
    """Return the diffs that fit the size limit whole. Part of a diff would mislead."""
    diffs, remaining = [], LARGEST_DIFFS
    for part in report.content:
        if part.type == "diff" and (path := relative(part.path, workspace)):
            size = len(part.old_text) + len(part.new_text)
            if size <= remaining:
                remaining -= size
                diffs.append({"path": path, "old": part.old_text, "new": part.new_text})
    return diffs


class Calls:
    """Tracks a turn's unfinished tool calls.

    `known` holds a `CallNote` for each call. The notes are saved with every batch, so they are
    small.
    """

    def __init__(self, known: dict[str, Json], workspace: str, *, keep_diffs: bool) -> None:
        self.known, self.workspace, self.keep_diffs = known, workspace, keep_diffs

    @accepts_json
    def update(self, report: ToolCall) -> Iterator[AgentEvent]:
        if not (call := report.id):
            return
        fields = describe(report, self.workspace)
        if is_new := call not in self.known:
            if report.update_kind != "tool_call" or len(self.known) >= MOST_ITEMS:
                return
            self.known[call] = {"told": {}, "length": 0, "tail": ""}
            fields = {"title": "Tool", "status": "pending", "tool": "other"} | fields
        note = self.known[call]
        if finished := fields.get("status") in ("done", "failed"):
            del self.known[call]
        if finished and report.exit_code:
            fields["status"] = "failed"  # OpenCode reports `completed` whatever the exit code
        if self.keep_diffs and 0 < len(str(fields.get("diffs", ""))) < LARGEST_KEPT_DIFFS:
            note["diffs"] = fields["diffs"]
        checksums = {name: zlib.crc32(json.dumps(value).encode()) for name, value in fields.items()}
        changed = {
            name: fields[name] for name in fields if note["told"].get(name) != checksums[name]
        }
        note["told"] |= checksums
        change = [AgentEvent("tool_call", {"call": call, **changed})] if changed else []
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


@accepts_json
def new_output(report: ToolCall, note: Json) -> str:
    """Return the output that this report adds, and count it in the call's note."""
    if note["length"] > LONGEST_OUTPUT:
        return ""
    added = report.output_delta or unseen(output_so_far(report), note["length"], note["tail"])
    note["length"] += len(added)
    note["tail"] = (note["tail"] + added)[-TAIL_CHARACTERS:]
    return f"{added}\n[The rest is left out.]\n" if note["length"] > LONGEST_OUTPUT else added


@accepts_json
def output_so_far(report: ToolCall) -> str:
    """Return all output so far, for an agent that repeats it in each report."""
    if not report.has_status:  # then Claude Code puts the call's description in this field
        return ""
    return "\n".join(unfenced(part.text) for part in report.content if part.text)


def unfenced(output: str) -> str:
    """Remove the Markdown code fence around the output, if there is one."""
    first, _, rest = output.partition("\n")
    body, _, last = rest.rstrip("\n").rpartition("\n")
    is_fence = len(last) >= 3 and not last.strip("`") and first.startswith(last)
    return body if is_fence else output


def unseen(whole: str, length: int, tail: str) -> str:
    """Return what follows the `length` characters already seen, which ended in `tail`."""
    if whole[:length].endswith(tail) and len(whole) >= length:
        return whole[length:]
    # The agent keeps only the end of a long output, so look for where the last piece ended.
    _, found, rest = whole.rpartition(tail)
    return rest if found or not whole else f"\n{whole}"
