"""The input of a turn, which is a prompt, and its output, which is batches of agent events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

Json = dict[str, Any]

IMAGE_TYPES = ("image/png", "image/jpeg", "image/gif", "image/webp")
# Prefixed to text that starts with a slash. Agents would read it as a command, and may drop an
# unknown one.
NOT_A_COMMAND = "Message:\n"


@dataclass(frozen=True)
class Attachment:
    """A file that is already in the sandbox, at `path`."""

    path: str
    name: str
    media_type: str

    def block(self) -> Json:
        link = {"type": "resource_link", "uri": f"file://{quote(self.path)}", "name": self.name}
        if self.media_type not in IMAGE_TYPES:
            return link
        # The launcher swaps the link for the image itself, if that is small enough.
        return {**link, "mimeType": self.media_type, "_meta": {"inline": self.path}}


@dataclass(frozen=True)
class Prompt:
    text: str
    files: Sequence[Attachment] = ()
    recap: str = ""  # the earlier conversation, for an agent that cannot resume its session
    typed: str | None = None  # the person's own words, if `text` also has comments or notes
    has_comments: bool = False
    has_notes: bool = False  # Foundry's notes are sent again after an `untold` event

    @property
    def message(self) -> str:
        return self.text if self.typed is None else self.typed

    @property
    def has_attachments(self) -> bool:
        return bool(self.files) or self.has_comments

    def after_command(self) -> "Prompt":
        """Return the prompt without its message, to be sent after a slash command.

        Sent with the command, the rest would be dropped or taken for its argument.
        """
        rest = self.text.removeprefix(self.message).strip()
        text = rest if self.has_comments else f"See the attached files.\n\n{rest}".strip()
        return Prompt(text, self.files, self.recap)

    def blocks(self, *, with_recap: bool = False) -> list[Json]:
        words = f"{self.text}\n\n{self.recap}" if with_recap and self.recap else self.text
        words = NOT_A_COMMAND + words if words.lstrip().startswith("/") else words
        text = [{"type": "text", "text": words}] if words else []
        return text + [file.block() for file in self.files]


@dataclass(frozen=True)
class AgentEvent:
    """One thing that an agent did, in the same form for all agents. See docs/agents.md."""

    kind: str
    data: Json


@dataclass(frozen=True)
class Batch:
    """Events, and the state after them. Commit both together. There may be no events."""

    happenings: list[AgentEvent]
    state: Json
