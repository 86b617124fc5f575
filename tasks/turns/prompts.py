"""Turns a message, with its attachments, into what the agent is sent."""

import re
from collections.abc import Iterator
from textwrap import indent
from typing import Any

from foundry.core.media import fitting_name
from sandboxes.acp import Attachment, Prompt
from tasks.models import AgentRequest, Turn
from tasks.turns.recap import recap_of


def stored_files(turn: Turn, home: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each attached file with its path in the sandbox: outside the work tree, so never pushed."""
    for number, attachment in enumerate(turn.attachments, 1):
        if attachment["file"]:
            name = re.sub(r"[^\w.-]+", "_", attachment["name"])[-60:]
            name = fitting_name(name, attachment["media_type"])
            yield f"{home}/attachments/{turn.pk.hex[:8]}-{number}-{name}", attachment


def prompt_of(turn: Turn, home: str) -> Prompt:
    comments = [_comment(item["comment"]) for item in turn.attachments if item["comment"]]
    parts = [turn.text]
    if comments:
        parts += ["Address these review comments:", *comments]
    parts += [f"Note from Foundry: {news}" for news in turn.news]
    files = [
        Attachment(path, item["name"], item["media_type"])
        for path, item in stored_files(turn, home)
    ]
    text = "\n\n".join(filter(None, parts)) or "See the attached files."
    recap = recap_of(turn) if turn.session.agent_state else ""
    return Prompt(
        text,
        files=files,
        recap=recap,
        typed=turn.text,
        has_comments=bool(comments),
        has_notes=bool(turn.news),
    )


def answer_as_message(request: AgentRequest) -> str:
    """Each answer below its question, since the agent has gone on to other things."""
    parts = []
    for field in request.asked["fields"]:
        if given := request.answer.get(field["name"]):
            question = field["description"] or field["label"]
            answer = ", ".join(given) if isinstance(given, list) else given
            parts.append(f"{indent(question, '> ')}\n\n{answer}")
    return "\n\n".join(parts)


def _comment(comment: dict[str, Any]) -> str:
    start, end = comment["start"], comment["end"]
    lines = f"line {start}" if start == end else f"lines {start}-{end}"
    remarks = ["as a diff"] if comment.get("as_diff") else []
    if comment.get("outdated"):
        remarks.append("of an earlier version: the file has changed there since")
    elif comment["side"] == "old":
        remarks.append("before the change")
    side = f" ({'; '.join(remarks)})" if remarks else ""
    quote = "".join(f"> {line}\n" for line in comment["quote"].split("\n"))
    return f"{comment['path']}, {lines}{side}:\n{quote}\n{comment['text']}"
