"""Builds the prompt for an agent from a message and its attachments."""

import re
from collections.abc import Iterator
from textwrap import indent
from typing import Any

from foundry.core.media import fitting_name
from sandboxes.acp import Attachment, Prompt
from tasks.models import AgentRequest, Turn
from tasks.shapes.sessions import (
    MessageAttachment,
)
from tasks.turns.recap import recap_of
from users.shapes import ReviewComment


def attached_files(turn: Turn, home: str) -> Iterator[tuple[str, MessageAttachment]]:
    """Yield each attached file with its path in the sandbox.

    The paths are outside the work tree, so the files are never pushed.
    """
    for number, attachment in enumerate(turn.attached, 1):
        if attachment.file:
            name = re.sub(r"[^\w.-]+", "_", attachment.name)[-60:]
            name = fitting_name(name, attachment.media_type)
            yield f"{home}/attachments/{turn.pk.hex[:8]}-{number}-{name}", attachment


def stored_files(turn: Turn, home: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Like `attached_files`, with each attachment as plain JSON."""
    return ((path, attachment.dump()) for path, attachment in attached_files(turn, home))


def prompt_of(turn: Turn, home: str, *, with_recap: bool = True) -> Prompt:
    comments = [_comment(item.comment) for item in turn.attached if item.comment]
    parts = [turn.text]
    if comments:
        parts += ["Address these review comments:", *comments]
    parts += [f"Note from Foundry: {news}" for news in turn.news]
    files = [
        Attachment(path, item.name, item.media_type) for path, item in attached_files(turn, home)
    ]
    text = "\n\n".join(filter(None, parts)) or "See the attached files."
    recap = recap_of(turn) if with_recap and turn.session.agent_state else ""
    return Prompt(
        text,
        files=files,
        recap=recap,
        typed=turn.text,
        has_comments=bool(comments),
        has_notes=bool(turn.news),
    )


def answer_as_message(request: AgentRequest) -> str:
    """Quote each question above its answer, because the agent has moved on since it asked."""
    parts = []
    for field in request.details.fields:
        if given := request.answer.get(field.name):
            question = field.description or field.label
            answer = ", ".join(given) if isinstance(given, list) else given
            parts.append(f"{indent(question, '> ')}\n\n{answer}")
    return "\n\n".join(parts)


def _comment(comment: ReviewComment) -> str:
    start, end = comment.start, comment.end
    lines = f"line {start}" if start == end else f"lines {start}-{end}"
    remarks = ["as a diff"] if comment.as_diff else []
    if comment.outdated:
        remarks.append("of an earlier version: the file has changed there since")
    elif comment.side == "old":
        remarks.append("before the change")
    side = f" ({'; '.join(remarks)})" if remarks else ""
    quote = "".join(f"> {line}\n" for line in comment.quote.split("\n"))
    return f"{comment.path}, {lines}{side}:\n{quote}\n{comment.text}"
